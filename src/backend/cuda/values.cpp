#include "backend/cuda/values.hpp"

#include "backend/cuda/layout.hpp"
#include "backend/probe_requests.hpp"
#include "backend/probes.hpp"

namespace freemessage::detail {
namespace {

constexpr size_t kBlocksThatReachAllOfAGpu = 256;

/// As the kernel gives them, for a cost that was compiled ahead of time on a machine without NVRTC.
template <class T>
std::vector<T> probes_from_host(const Request& request) {
  const size_t d = request.task.shape.dimension,
               count = 2 * static_cast<size_t>(request.chains.count);
  std::vector<T> points(d * count);
  const RequestedPairs pairs(request);
  size_t probe = 0;
  for (const Demand& demand : pairs.demands().each) {
    const HostProbes<T> probes(*request.group, request.task.shape.phase, demand);
    std::vector<T> ahead(probes.length()), behind(probes.length());
    for (int pair = 0; pair < demand.batch->pairs.count; ++pair, probe += 2) {
      entries<T>(select_isa("auto").engine())
          .spell_out(probes.get(), pair, ahead.data(), behind.data());
      for (size_t i = 0; i < d; ++i)
        points[i * count + probe] = ahead[i], points[i * count + probe + 1] = behind[i];
    }
  }
  return points;
}

}  // namespace

void DeviceValues::execute(const Request& request) {
  const bool single = request.group->single_precision;
  if (request.task.work == Work::probes)
    single ? of_pairs<float>(request) : of_pairs<double>(request);
  else
    single ? of_points<float>(request) : of_points<double>(request);
}

std::vector<float> DeviceValues::add_up(const DirectionSum& sum) {
  constexpr size_t kNormalsWorthALaunch = 10'000;  // which take the host as long as one does
  const int d = sum.group->shape.dimension;
  if (sum.rank > 0 || sum.weights.size() * d < kNormalsWorthALaunch) return {};
  const std::lock_guard lock(adding_);
  const Kernel kernel = device_.tool("direction_sums");
  if (kernel.function == nullptr) return {};
  std::vector<float> numbers(sum.weights.begin(), sum.weights.end());
  const DeviceBuffer weights = device_.stream.upload(numbers.data(), numbers.size(), "a search");
  const DeviceBuffer sums = device_.context.allocate(d * sizeof(float), "a search");
  DirectionSumLaunch argument{sum.source,
                              sum.first,
                              items_of<float>(weights),
                              static_cast<int>(numbers.size()),
                              d,
                              items_of<float>(sums)};
  device_.stream.launch(kernel, KernelChoice{}.blocks(ProbesLaunch::blocks_for(d)), kChainsPerBlock,
                        &argument);
  numbers.resize(d);
  device_.stream.download(numbers.data(), sums, d);
  return numbers;
}

template <class T>
void DeviceValues::of_points(const Request& request) {
  const auto count = static_cast<size_t>(request.chains.count);
  const double* const first_samples = request.chains.input + count * request.task.shape.dimension;
  const std::vector<T> rounded(request.chains.input, first_samples);
  const DeviceChains lists(device_.stream, request);
  evaluate<T>(request, lists.chains,
              device_.stream.upload(rounded.data(), rounded.size(), "a search"),
              {first_samples, count});
}

template <class T>
void DeviceValues::of_pairs(const Request& request) {
  const Chains& pairs = request.chains;
  const int count = 2 * pairs.count, fields = request.task.output_fields() / 2;
  std::vector<u32> config, replicate;
  std::vector<double> samples, values(static_cast<size_t>(count) * fields);
  for (int probe = 0; probe < count; ++probe)
    config.push_back(pairs.config[probe / 2]), replicate.push_back(pairs.replicate[probe / 2]);
  for (int field = 1; field < request.task.input_fields(); ++field) {
    for (int probe = 0; probe < count; ++probe)
      samples.push_back(pairs.input[pairs.index(field, probe / 2)]);
  }
  Request both = request;
  both.chains = {count,   pairs.settings_size, config.data(), replicate.data(), pairs.settings,
                 nullptr, values.data()};
  const DeviceChains lists(device_.stream, both);
  evaluate<T>(both, lists.chains, draw_probes<T>(request, lists.chains), samples);
  for (int probe = 0; probe < count; ++probe) {
    for (int field = 0; field < fields; ++field)
      pairs.output[pairs.index(probe % 2 * fields + field, probe / 2)] =
          values[both.chains.index(field, probe)];
  }
}

template <class T>
DeviceBuffer DeviceValues::draw_probes(const Request& request, const Chains& both) {
  const Group& group = *request.group;
  const Task& task = request.task;
  const Kernel kernel = device_.tool("probes");
  if (kernel.function == nullptr) {
    if (task.rank > 0) fail("directions of low rank need NVRTC");
    const std::vector<T> points = probes_from_host<T>(request);
    return device_.stream.upload(points.data(), points.size(), "the probes");
  }
  DeviceBuffer& bounds = bounds_[&group];
  if (!bounds && task.shape.domain == Box::kId)
    bounds = device_.stream.upload(group.geometry.data(), group.geometry.size(), "the bounds");
  const Matrices& matrices = group.problem->cost.facts.matrices;
  const size_t length = matrices.numbers_in_probe(task.shape.dimension, task.rank);
  DeviceBuffer points = device_.context.allocate(length * both.count * sizeof(T), "the probes");
  const DeviceBuffer directions =
      device_.stream.upload(request.chains.input, request.chains.count, "a search");
  ProbesLaunch argument{
      task.shape,   both,           items_of<double>(directions), items_of<double>(bounds),
      points.get(), sizeof(T) == 4, task.has_given_direction,     task.rank,
      matrices};
  device_.stream.launch(kernel, KernelChoice{}.blocks(argument.threads()), kChainsPerBlock,
                        &argument);
  device_.stream.wait();  // before the directions' numbers are freed
  return points;
}

template <class T>
void DeviceValues::evaluate(const Request& request, Chains chains, const DeviceBuffer& points,
                            std::span<const double> samples) {
  const Group& group = *request.group;
  const Cost& cost = group.problem->cost;
  const Task& task = request.task;
  const size_t evaluations = static_cast<size_t>(chains.count) * task.samples;
  const size_t size = evaluations * (1 + task.shape.outputs);
  const DeviceBuffer numbers = device_.stream.upload(samples.data(), samples.size(), "a search");
  const DeviceBuffer values = device_.context.allocate(size * sizeof(double), "a search");
  chains.input = items_of<double>(numbers);
  chains.output = items_of<double>(values);
  ValuesLaunch<T> argument{task.shape,          chains,
                           items_of<T>(points), device_.table<T>(request.rows()),
                           task.samples,        task.work == Work::probes,
                           task.rank,           cost.facts.matrices};
  const auto [kernel, fresh] = kernels_.try_emplace({group.problem, sizeof(T), task.rank > 0});
  if (fresh) {
    kernel->second =
        cost.cuda != nullptr
            ? device_.precompiled(cost.cuda->evaluate[sizeof(T) / 8], cost)
            : device_.compiled(values_source(group, task.rank > 0), cost, "values").kernel("run");
  }
  // A few long evaluations get thin blocks, and with them all the multiprocessors and their caches.
  const KernelChoice thin{.threads = static_cast<int>(std::clamp<size_t>(
                              evaluations / kBlocksThatReachAllOfAGpu, 1, kChainsPerBlock))};
  device_.stream.launch(kernel->second, thin.blocks(evaluations), thin.threads, &argument);
  device_.stream.download(request.chains.output, values, size);
}

}  // namespace freemessage::detail

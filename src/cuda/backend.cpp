#include "backend/cuda.hpp"
#include "cuda/compiler.hpp"
#include "cuda/layout.hpp"
#include "freemessage/detail/methods/all.hpp"
#include "freemessage/kernels/cuda/sort.hpp"
#include "support/stopwatch.hpp"

namespace freemessage::detail {
namespace {

/// A request's chains on the device.
struct DeviceChains {
  DeviceBuffer config, replicate, settings, input, output;
  Chains chains;

  explicit DeviceChains(const Request& request) : chains(request.chains) {
    const auto count = static_cast<size_t>(chains.count);
    config = DeviceBuffer::copy_of(chains.config, count, "the list of chains");
    replicate = DeviceBuffer::copy_of(chains.replicate, count, "the list of chains");
    settings =
        DeviceBuffer::copy_of(chains.settings, request.settings_size, "the table of settings");
    input = DeviceBuffer::copy_of(chains.input, count * request.order.input_fields(),
                                  "the chains' state");
    if (request.order.scoring)
      output = DeviceBuffer(count * request.order.output_fields() * sizeof(double), "scoring");
    chains = {chains.count,          config.as<u32>(),   replicate.as<u32>(),
              settings.as<double>(), input.as<double>(), result(request).as<double>()};
  }

  [[nodiscard]] const DeviceBuffer& result(const Request& request) const {
    return request.order.scoring ? output : input;
  }
};

class CudaBackend final : public Backend {
 public:
  CudaBackend(Gpu gpu, const Plan& plan, const Options& options)
      : gpu_(std::move(gpu)), forced_(options.kernel), stop_(stop_flag(options)) {
    select();
    // A cost that cannot run here should say so now, while the CPU can still take over.
    std::set<const Problem*> tried;
    for (const Group& group : plan.groups) {
      const KernelChoice choice = choose_kernel(group, group.shape, forced_);
      intern(layouts_, std::string(choice.name()));
      if (tried.insert(group.problem).second) score_kernel(group);
    }
  }

  [[nodiscard]] Json describe() const override {
    return {
        {"name", "cuda"},
        {"kernels", layouts_},
        {"devices",
         Json::array(
             {{{"index", gpu_.index}, {"name", gpu_.name}, {"architecture", gpu_.architecture}}})},
        {"description",
         fmt::format("GPU {} ({}, kernel: {})", gpu_.index, gpu_.name, fmt::join(layouts_, ", "))}};
  }

  [[nodiscard]] size_t capacity() const override {
    return std::max<size_t>(16384, size_t{2048} * gpu_.multiprocessors);
  }

  void execute(const Request& request) override {
    select();
    const bool single = !request.order.scoring && request.group->single_precision;
    const KernelChoice choice = request.order.scoring
                                    ? KernelChoice{}
                                    : choose_kernel(*request.group, request.order.shape, forced_);
    const auto run = [&](const Request& part) {
      if (part.order.scoring)
        score(part);
      else if (single)
        advance<float>(part, choice);
      else
        advance<double>(part, choice);
    };
    if (single)
      table<float>(request.rows());
    else
      table<double>(request.rows());

    const auto count = static_cast<size_t>(request.chains.count);
    const size_t at_once = chains_at_once(request, choice);
    if (count <= at_once) return run(request);
    for (size_t first = 0; first < count; first += at_once) {
      Share share(request, first, std::min(count, first + at_once));
      run(share.request(request));
      share.give_back(request);
    }
  }

  void sort(std::vector<double>& values) override {
    constexpr size_t kWorthTheTrip = 4096;
    if (values.size() < kWorthTheTrip || 4 * values.size() * sizeof(double) > free_memory())
      return sort_numbers(values);
    const DeviceBuffer buffer = DeviceBuffer::copy_of(values.data(), values.size(), "sorting");
    try {
      values.resize(sort_on_device(buffer.as<double>(), values.size()));
    } catch (const std::exception& error) {
      fail("the GPU failed while sorting: {}; the run can be resumed", error.what());
    }
    if (!values.empty()) buffer.download(values.data(), values.size());
  }

 private:
  void select() const { check(cudaSetDevice(gpu_.index), "starting"); }

  [[nodiscard]] size_t free_memory() const {
    select();
    size_t free = 0, total = 0;
    check(cudaMemGetInfo(&free, &total), "reporting its memory");
    return free;
  }

  /// As many as fit in memory, and take one step well within a display's watchdog.
  [[nodiscard]] size_t chains_at_once(const Request& request, const KernelChoice& choice) const {
    constexpr double kMostWorkInAStep = 1e9;
    const Order& order = request.order;
    const Appetite appetite = request.group->problem->appetite;
    const auto bytes = static_cast<double>(8 * (order.input_fields() +
                                                (order.scoring ? order.output_fields() : 0) +
                                                choice.scratch_per_chain + 1));
    const double room =
        0.8 * static_cast<double>(free_memory()) - 8 * static_cast<double>(request.settings_size);
    const double work = static_cast<double>(order.scoring ? 1 : evaluations_per_step(order.shape)) *
                        (order.shape.dimension + appetite.normals + appetite.words);
    return static_cast<size_t>(std::max(
        1.0,
        std::min(room / bytes, std::max<double>(gpu_.multiprocessors, kMostWorkInAStep / work))));
  }

  template <class T>
  Table<T> table(const Rows& rows) {
    Table<T> table = rows.table<T>();
    if (table.rows == 0) return table;
    auto found = tables_.find(table.values);
    if (found == tables_.end())
      found = tables_
                  .emplace(table.values,
                           DeviceBuffer::copy_of(table.values, rows.values().size(), "the data"))
                  .first;
    table.values = found->second.template as<T>();
    return table;
  }

  const void* compiled(const std::string& source, const Cost& cost) {
    std::unique_ptr<Library>& library = libraries_[source];
    if (!library)
      library = std::make_unique<Library>(compile_for_gpu(source, cost, gpu_.architecture));
    return library->kernel();
  }

  const void* score_kernel(const Group& group) {
    const Cost& cost = group.problem->cost;
    if (cost.cuda != nullptr) return cost.cuda->score;
    if (cost.external) fail("a cost that the caller evaluates runs on the CPU");
    if (!cost.source)
      fail("the cost was compiled for the CPU alone; call compile<Cost>() in a .cu file");
    return compiled(score_source(group), cost);
  }

  /// Covers [first, last) with launches of about 50 ms, far below the 2 s at which a display's
  /// watchdog strikes. The first launch of a kind does one unit, and they grow fourfold at most.
  template <class Launch>
  void in_short_launches(const Request& request, u64 first, u64 last, Launch launch_range) {
    constexpr double kLaunchSeconds = 0.05;
    u64& length =
        lengths_.try_emplace({request.group, request.order.shape.phase, request.chains.count}, 1)
            .first->second;
    while (first < last) {
      if (__atomic_load_n(stop_, __ATOMIC_RELAXED) != 0) throw Stopped{};
      const u64 units = std::min(length, last - first);
      const Stopwatch watch;
      launch_range(first, first + units);
      const auto fitting = static_cast<u64>(static_cast<double>(units) *
                                            std::min(4.0, kLaunchSeconds / watch.seconds()));
      length = std::max<u64>(1, fitting < units ? fitting : std::max(length, fitting));
      first += units;
    }
  }

  template <class T>
  void advance(const Request& request, const KernelChoice& choice) {
    const Group& group = *request.group;
    const Cost& cost = group.problem->cost;
    const void* kernel = cost.cuda != nullptr
                             ? cost.cuda->advance[sizeof(T) / 8][static_cast<int>(choice.layout)]
                             : compiled(advance_source(group, request.order.shape, choice), cost);
    const auto upload = [](const std::vector<double>& bounds) {
      return DeviceBuffer::copy_of(std::vector<T>(bounds.begin(), bounds.end()).data(),
                                   bounds.size(), "the domain");
    };
    const DeviceBuffer lower = upload(group.lower);
    const DeviceBuffer upper = upload(group.upper);
    const DeviceChains device(request);
    const auto count = static_cast<size_t>(request.chains.count);
    const DeviceBuffer scratch(count * choice.scratch_per_chain * sizeof(T), "the chains' vectors");
    in_short_launches(request, request.order.first, request.order.last, [&](u64 first, u64 last) {
      AdvanceLaunch<T> argument{{request.order.shape, device.chains, table<T>(request.rows()),
                                 lower.as<T>(), upper.as<T>(), first, last},
                                scratch.as<T>()};
      launch(kernel, choice.blocks(count), choice.threads, &argument);
    });
    device.result(request).download(request.chains.output, count * request.order.output_fields());
  }

  void score(const Request& request) {
    const Order& order = request.order;
    const void* kernel = score_kernel(*request.group);
    const DeviceChains device(request);
    const auto count = static_cast<size_t>(request.chains.count);
    for (int pass = 0; pass < 2; ++pass) {
      in_short_launches(request, 0, order.samples, [&](u64 first, u64 last) {
        ScoreLaunch argument{{order.shape, device.chains, table<double>(request.rows()),
                              order.samples, order.kept, order.exact},
                             pass,
                             static_cast<u32>(first),
                             static_cast<u32>(last)};
        launch(kernel, KernelChoice{}.blocks(count), kChainsPerBlock, &argument);
      });
    }
    device.result(request).download(request.chains.output, count * order.output_fields());
  }

  Gpu gpu_;
  std::string forced_;
  const int* stop_;
  std::vector<std::string> layouts_;
  std::map<std::string, std::unique_ptr<Library>> libraries_;  // by source
  std::map<const void*, DeviceBuffer> tables_;                 // by the host's copy
  std::map<std::tuple<const Group*, Phase, int>, u64> lengths_;
};

}  // namespace

std::unique_ptr<Backend> make_cuda_backend(const Plan& plan, const Options& options) {
  const GpuSearch search = find_gpus();
  if (search.gpus.empty()) fail("no usable GPU: {}", search.problem);
  std::vector<Gpu> chosen = search.gpus;
  for (const int index : options.devices) {
    if (std::none_of(chosen.begin(), chosen.end(),
                     [&](const Gpu& gpu) { return gpu.index == index; }))
      fail("there is no usable GPU {}; `freemessage devices` lists them", index);
  }
  std::erase_if(chosen, [&](const Gpu& gpu) {
    return !options.devices.empty() && !contains(options.devices, gpu.index);
  });
  std::vector<std::unique_ptr<Backend>> parts;
  parts.reserve(chosen.size());
  for (const Gpu& gpu : chosen) parts.push_back(std::make_unique<CudaBackend>(gpu, plan, options));
  return make_split_backend(std::move(parts));
}

}  // namespace freemessage::detail

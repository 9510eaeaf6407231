// Chooses between the CPU and the GPUs. docs/gpu.md states the model behind the estimates.
#include "backend/cuda.hpp"
#include "cost/cache.hpp"
#include "support/hash.hpp"
#include "support/parallel.hpp"
#include "support/stopwatch.hpp"

namespace freemessage::detail {
namespace {

constexpr double kSecondsToStartAGpu = 1, kSecondsToFetchACost = 5e-9;
/// To draw a coordinate of a direction and move along it, over the two evaluations that share it.
constexpr double kSecondsForACoordinate = 3e-10;

/// One thread's time for one evaluation with its draws, from scoring the start.
double time_evaluation(const Plan& plan, const Group& group, Options options) {
  constexpr double kTellingSeconds = 0.004;
  options.threads = 1;
  options.stop = nullptr;
  const std::unique_ptr<Backend> cpu = make_cpu_backend(options);
  const Configuration& config = plan.configs[group.configs[0]];
  const auto numbers = bit_cast<Array<double, kFields<Settings>>>(config.settings);
  std::vector<double> settings(std::begin(numbers.items), std::end(numbers.items));
  settings.insert(settings.end(), config.parameters.begin(), config.parameters.end());
  Task task{.shape = group.shape, .work = Work::score, .samples = 16};
  task.shape.keep_to_philox();
  task.shape.risk = Deviation::kId;
  std::vector<double> score(task.output_fields());
  for (const u32 zero = 0;; task.samples *= 4) {
    const Stopwatch watch;
    cpu->execute({&group,
                  task,
                  {1, static_cast<int>(settings.size()), &zero, &zero, settings.data(),
                   config.start->data(), score.data()},
                  settings.size()});
    if (watch.seconds() > kTellingSeconds) return watch.seconds() / task.samples;
  }
}

/// The first timing on this machine of this cost, with these parameters and this much data, so that
/// the same command makes the same choice.
double kept_timing(const Plan& plan, const Group& group, Options options) {
  const Problem& problem = *group.problem;
  const std::vector<double>& parameters = plan.configs[group.configs[0]].parameters;
  Hasher key;
  key.add(headers_hash())
      .add(fmt::format("{} {} {} {} {}", problem.cost.name, problem.cost.hash, problem.dimension,
                       problem.dataset.training.stored(), select_isa("auto").name))
      .add_bytes(parameters.data(), parameters.size() * sizeof(double));
  const fs::path entry = cache_directory() / (key.hex() + ".seconds");
  if (const auto text = read_from_cache(entry)) return std::stod(*text);
  const double seconds = time_evaluation(plan, group, std::move(options));
  write_to_cache(entry, fmt::format("{}", seconds));
  return seconds;
}

class Forecast {
 public:
  Forecast(const Plan& plan, const Options& options, Seat seat)
      : plan_(plan), options_(options), processes_(options.shards * seat.ranks) {
    is_exact_ = std::ranges::all_of(plan.groups, [&](const Group& group) {
      return gpu_sharing(group, options.kernel).is_exact;
    });
    for (const Group& group : plan.groups) {
      if (!cost_.contains(group.problem))
        cost_[group.problem] = (is_exact_ ? time_evaluation : kept_timing)(plan, group, options);
    }
  }

  /// Whether the GPU would give the CPU's bits. If not, the forecast ignores all that may differ
  /// between two runs of a study: the load, the threads asked for, and the kernels in the cache.
  [[nodiscard]] bool is_exact() const { return is_exact_; }

  [[nodiscard]] double on_cpu() const {
    const double threads = threads_for(is_exact_ ? options_.threads : 0);
    return total([&](const Group& group, double chains) {
      if (group.search != nullptr) return std::max(chains / threads, 1.0);
      const bool spreads =
          method_facts(group.shape).fills_lanes && group.shape.items() >= lanes(group);
      return std::max(chains / threads, spreads ? 0 : lanes(group));
    });
  }

  [[nodiscard]] double on_gpus(const std::vector<Gpu>& gpus) const {
    constexpr double kThreadsAtFullSpeed = 300,
                     kThreadOverLane = 32;  // for a multiprocessor; in time
    double width = 0;
    for (const Gpu& gpu : gpus) width += kThreadsAtFullSpeed * gpu.multiprocessors;
    const double steps = total([&](const Group& group, double chains) {
      const double penalty = group.single_precision ? 1 : std::max(1.0, gpus[0].f32_over_f64 / 8.0);
      // A search's costs all cross the bus, and the host reads each.
      if (group.search != nullptr)
        return chains *
               (kThreadOverLane * penalty / width + kSecondsToFetchACost / evaluation(group));
      const GpuSharing sharing = gpu_sharing(group, options_.kernel);
      const double alone = cost_.at(group.problem) / evaluation(group), shared = 1 - alone;
      // A thread that takes the cost alone still takes its whole warp's turn.
      const double work = shared + alone * std::min(sharing.threads, kWarp);
      return kThreadOverLane * std::max(penalty * chains * work / width,
                                        (alone + shared / sharing.threads) / sharing.evaluations);
    });
    return kSecondsToStartAGpu + gpu_compile_seconds(plan_, options_.kernel, gpus[0], is_exact_) +
           steps;
  }

 private:
  static double lanes(const Group& group) { return group.problem->cost.facts.generic ? 16 : 1; }

  [[nodiscard]] double evaluation(const Group& group) const {
    return cost_.at(group.problem) + kSecondsForACoordinate * group.shape.dimension;
  }

  /// `in_turn(group, chains)` is the time of a group's chains, over that of one in a full register.
  double total(const std::function<double(const Group&, double)>& in_turn) const {
    double seconds = 0;
    for (const Group& group : plan_.groups) {
      seconds += evaluation(group) * static_cast<double>(nominal_evaluations(group)) *
                 in_turn(group, std::ceil(static_cast<double>(group.chains) / processes_));
    }
    return seconds;
  }

  const Plan& plan_;
  const Options& options_;
  double processes_;
  bool is_exact_;
  std::map<const Problem*, double> cost_;  // seconds
};

std::vector<Gpu> chosen_gpus(GpuSearch search, const Options& options, Seat seat) {
  if (search.gpus.empty()) fail("no usable GPU: {}", search.problem);
  std::vector<Gpu>& gpus = search.gpus;
  for (const int index : options.devices) {
    if (std::ranges::count(gpus, index, &Gpu::index) == 0)
      fail("there is no usable GPU {}; `freemessage devices` lists them", index);
  }
  std::erase_if(gpus, [&](const Gpu& gpu) {
    return !options.devices.empty() && !contains(options.devices, gpu.index);
  });
  return seat.ranks == 1 ? gpus : std::vector{gpus[seat.local_rank % gpus.size()]};
}

/// Null for the CPU.
std::unique_ptr<Backend> gpu_if_it_repays(const Plan& plan, const Options& options, Seat seat,
                                          std::string& reason) {
  reason = plan.problems[0]->cost.external ? "a function or a program runs there" : why_no_driver();
  if (!reason.empty()) return nullptr;
  const Forecast forecast(plan, options, seat);
  const double on_cpu = forecast.on_cpu();
  reason = "the run should be over before a GPU has started";
  if (on_cpu < kSecondsToStartAGpu) return nullptr;
  const GpuSearch search = find_gpus();
  reason = search.problem;
  if (search.gpus.empty() && !search.is_surprising) return nullptr;
  const std::vector<Gpu> gpus = chosen_gpus(search, options, seat);
  const double on_gpus = forecast.on_gpus(gpus);
  reason = fmt::format(
      "the run should take about {:.0f} s on the CPU, and {:.0f} s on the GPU with compiling",
      on_cpu, on_gpus);
  if (on_gpus < on_cpu && !forecast.is_exact())
    reason += "; its `batch` kernel agrees with the CPU only to rounding";
  return on_gpus < on_cpu ? make_cuda_backend(plan, options, gpus) : nullptr;
}

}  // namespace

std::unique_ptr<Backend> make_backend(const Plan& plan, const Options& options,
                                      std::vector<std::string>& notes, Seat seat) {
  const auto on_gpus = [&] {
    return make_cuda_backend(plan, options, chosen_gpus(find_gpus(), options, seat));
  };
  if (options.backend == "cuda") return on_gpus();
  const bool asks_for_gpu = !options.devices.empty() || options.kernel != "auto";
  if (options.backend == "cpu" && asks_for_gpu)
    notes.emplace_back("warning: the choice of devices and kernel has no effect on the CPU");
  if (options.backend == "cpu") return make_cpu_backend(options);
  try {
    std::string reason = "its devices or its kernel were named";
    std::unique_ptr<Backend> gpu =
        asks_for_gpu ? on_gpus() : gpu_if_it_repays(plan, options, seat, reason);
    notes.push_back(fmt::format("chose the {}: {}", gpu ? "GPU" : "CPU", reason));
    if (gpu) return gpu;
  } catch (const Error& error) {
    notes.push_back(fmt::format("warning: not using the GPU: {}", error.what()));
  }
  return make_cpu_backend(options);
}

}  // namespace freemessage::detail

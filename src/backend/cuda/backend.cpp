#include "backend/cuda/compiler.hpp"
#include "backend/cuda/layout.hpp"
#include "backend/cuda/reductions.hpp"
#include "backend/cuda/resident.hpp"
#include "backend/cuda/values.hpp"
#include "freemessage/detail/score.hpp"
#include "support/stopwatch.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

void require_gpu_code(const Group& group) {
  const Cost& cost = group.problem->cost;
  if (cost.external) fail("a function or a program runs on the CPU");
  if (cost.cuda != nullptr)
    return group.search == nullptr ? require_precompiled(group.shape) : void();
  if (!cost.source)
    fail("the cost was compiled for the CPU alone; call compile<Cost>() in a .cu file");
}

class CudaBackend final : public Backend {
 public:
  CudaBackend(Gpu gpu, const Plan& plan, const Options& options)
      : device_(std::move(gpu), options.on_note),
        forced_(options.kernel),
        stop_(stop_flag(options)) {
    // A cost that cannot run here should say so now, while the CPU can still take over.
    std::set<const Problem*> tried;
    for (const Group& group : plan.groups) {
      require_gpu_code(group);
      intern(layouts_, std::string(choose_kernel(group, group.shape, forced_).name()));
      if (tried.insert(group.problem).second) score_kernel(group);
    }
  }

  [[nodiscard]] Json describe() const override {
    const Gpu& gpu = device_.gpu;
    return {{"name", "cuda"},
            {"kernels", layouts_},
            {"modules", device_.modules()},
            {"tiles", tiles_},
            {"devices",
             Json::array(
                 {{{"index", gpu.index}, {"name", gpu.name}, {"architecture", gpu.architecture}}})},
            {"description",
             fmt::format("GPU {} ({}, kernel: {})", gpu.index, gpu.name, join(layouts_, ", "))}};
  }

  [[nodiscard]] size_t capacity() const override {
    return std::max<size_t>(16384, size_t{2048} * device_.gpu.multiprocessors);
  }
  [[nodiscard]] bool is_wide() const override { return true; }

  std::unique_ptr<Resident> hold(const Request& request) override {
    const bool fits = static_cast<size_t>(request.chains.count) <= chains_at_once(request);
    return fits ? make_resident(device_, request, forced_) : nullptr;
  }

  void execute(const Request& request) override {
    const auto run = [&](const Request& part) {
      if (part.task.work == Work::score) return score(part);
      if (__atomic_load_n(stop_, __ATOMIC_RELAXED) != 0) throw Stopped{};
      if (part.task.work != Work::steps) return values_.execute(part);
      const std::unique_ptr<Resident> held = make_resident(device_, part, forced_);
      held->start(part.task.first, part.task.last);
      held->fetch(part.chains.output);
    };
    const auto count = static_cast<size_t>(request.chains.count);
    const size_t at_once = chains_at_once(request);
    if (count <= at_once) return run(request);
    tiles_ = std::max(tiles_, (count + at_once - 1) / at_once);
    for (size_t first = 0; first < count; first += at_once) {
      Share share(request, first, std::min(count, first + at_once));
      run(share.request(request));
      share.give_back(request);
    }
  }

  std::vector<float> add_up(const DirectionSum& sum, int threads) override {
    std::vector<float> found = values_.add_up(sum);
    return found.empty() ? Backend::add_up(sum, threads) : found;
  }

  void sort(std::span<std::vector<double>> columns) override { reducer_.sort(columns); }
  Totaller totaller(const ChainTable& table, int threads) override {
    return reducer_.totaller(table, threads);
  }

 private:
  /// As many as fit in memory beside the data, and take one step well within a display's watchdog.
  size_t chains_at_once(const Request& request) {
    constexpr double kMostWorkInAStep = 1e9;
    const Task& task = request.task;
    if (task.work != Work::score && request.group->single_precision)
      device_.table<float>(request.rows());
    else
      device_.table<double>(request.rows());
    const DrawCounts draw_counts = request.group->problem->draw_counts;
    const KernelChoice choice = choose_kernel(*request.group, task.shape, forced_);
    const u64 more = task.work == Work::probes
                         ? 2 * request.group->problem->cost.facts.matrices.numbers_in_probe(
                                   task.shape.dimension, task.rank)
                     : task.work != Work::steps
                         ? kFields<Scorer> + kScoringBlocks * kFields<Tally>
                         : choice.scratch_per_chain() + choice.partial_sums_per_chain(task.shape);
    const auto bytes =
        static_cast<double>(8 * (task.input_fields() + task.output_fields() + more + 2));
    const double room = 0.8 * static_cast<double>(device_.free_memory()) -
                        8 * static_cast<double>(request.settings_size);
    const double work =
        static_cast<double>(task.work == Work::score   ? kScoringBlocks
                            : task.work != Work::steps ? task.samples
                                                       : method_facts(task.shape).evaluations) *
        (task.shape.dimension + draw_counts.normals + draw_counts.words);
    const double timely = device_.gpu.has_watchdog ? std::max<double>(device_.gpu.multiprocessors,
                                                                      kMostWorkInAStep / work)
                                                   : kInfinity;
    return static_cast<size_t>(std::max(1.0, std::min(room / bytes, timely)));
  }

  Kernel score_kernel(const Group& group) {
    const Cost& cost = group.problem->cost;
    if (cost.cuda != nullptr) return device_.precompiled(cost.cuda->score, cost);
    return device_.compiled(score_source(group), cost, "score").kernel("run");
  }

  /// Every launch has all the chains, and lasts about 50 ms, so that the run can be stopped. The
  /// first of a kind takes one turn, and they grow eightfold at most.
  void take_turns(const Request& request, Kernel kernel, ScoreLaunch argument) {
    constexpr double kLaunchSeconds = 0.05;
    const auto count = static_cast<size_t>(request.chains.count);
    const u32 turns = (request.task.samples + kScoringBlocks - 1) / kScoringBlocks;
    u32& length =
        lengths_.try_emplace({request.group->problem, request.chains.count}, 1).first->second;
    for (; argument.first < turns; argument.first = argument.last) {
      if (__atomic_load_n(stop_, __ATOMIC_RELAXED) != 0) throw Stopped{};
      const u32 taken = std::min(length, turns - argument.first);
      argument.last = argument.first + taken;
      const Stopwatch watch;
      device_.stream.launch(kernel, KernelChoice{}.blocks(count * kScoringBlocks), kChainsPerBlock,
                            &argument);
      device_.stream.wait();
      const auto fitting =
          static_cast<u32>(taken * std::min(8.0, kLaunchSeconds / watch.seconds()));
      length = std::max(1U, fitting < taken ? fitting : std::max(length, fitting));
    }
    argument.first = argument.last = 0;
    device_.stream.launch(kernel, KernelChoice{}.blocks(count), kChainsPerBlock, &argument);
  }

  void score(const Request& request) {
    const Task& task = request.task;
    const Context& context = device_.context;
    const auto count = static_cast<size_t>(request.chains.count);
    DeviceChains lists(device_.stream, request);
    const DeviceBuffer points =
        device_.stream.upload(request.chains.input, count * task.input_fields(), "scoring");
    const DeviceBuffer scores =
        context.allocate(count * task.output_fields() * sizeof(double), "scoring");
    const DeviceBuffer scorers = context.allocate(count * sizeof(Scorer<double>), "scoring");
    const DeviceBuffer tallies =
        context.allocate(count * kScoringBlocks * sizeof(Tally<double>), "scoring");
    lists.chains.input = items_of<double>(points);
    lists.chains.output = items_of<double>(scores);
    const Scoring scoring{task.shape,   lists.chains, device_.table<double>(request.rows()),
                          task.samples, task.kept,    task.exact,
                          task.scored};
    const Kernel kernel = score_kernel(*request.group);
    for (int pass = 0; pass < scoring_passes(task.shape); ++pass)
      take_turns(request, kernel,
                 {scoring, items_of<double>(scorers), items_of<double>(tallies), pass, 0, 0});
    device_.stream.download(request.chains.output, scores, count * task.output_fields());
  }

  Device device_;
  std::string forced_;
  const int* stop_;
  std::vector<std::string> layouts_;
  DeviceValues values_{device_};
  DeviceReducer reducer_{device_};
  size_t tiles_ = 1;                                       // the most that a request was cut into
  std::map<std::pair<const Problem*, int>, u32> lengths_;  // of a scoring launch, in turns
};

}  // namespace

double gpu_compile_seconds(const Plan& plan, const std::string& kernel, const Gpu& gpu,
                           bool heeds_cache) {
  constexpr double kSecondsForAKernel = 4;
  std::set<std::string> missing;
  for (const Group& group : plan.groups) {
    require_gpu_code(group);
    const Cost& cost = group.problem->cost;
    if (cost.cuda != nullptr) continue;
    const u64 chains = std::min<u64>(group.chains, 1 << 18),
              replicates = (chains - 1) / group.configs.size() + 1;
    KernelChoice choice = choose_kernel(group, group.shape, kernel);
    choice.draws_ahead =
        should_draw_ahead(group, group.shape, kernel, chains, replicates, kMostDrawnBytes);
    for (const std::string& source :
         {score_source(group), group.search != nullptr
                                   ? values_source(group)
                                   : advance_source(group, group.shape, choice)}) {
      if (!heeds_cache || !is_compiled_for_gpu(source, cost, gpu)) missing.insert(source);
    }
  }
  // The audit's kernel comes on top of any others.
  return missing.empty() ? 0 : kSecondsForAKernel * static_cast<double>(missing.size() + 1);
}

std::unique_ptr<Backend> make_cuda_backend(const Plan& plan, const Options& options,
                                           const std::vector<Gpu>& gpus) {
  std::vector<std::unique_ptr<Backend>> parts;
  parts.reserve(gpus.size());
  for (const Gpu& gpu : gpus) parts.push_back(std::make_unique<CudaBackend>(gpu, plan, options));
  return make_split_backend(std::move(parts));
}

}  // namespace freemessage::detail

#include "backend/cuda.hpp"
#include "backend/cuda/compiler.hpp"
#include "backend/cuda/layout.hpp"
#include "freemessage/detail/score.hpp"
#include "support/stopwatch.hpp"
#include "support/text.hpp"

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
    input = DeviceBuffer::copy_of(chains.input, count * request.task.input_fields(),
                                  "the chains' state");
    if (request.task.scoring)
      output = DeviceBuffer(count * request.task.output_fields() * sizeof(double), "scoring");
    chains = {chains.count,
              chains.settings_size,
              config.as<u32>(),
              replicate.as<u32>(),
              settings.as<double>(),
              input.as<double>(),
              result(request).as<double>()};
  }

  [[nodiscard]] const DeviceBuffer& result(const Request& request) const {
    return request.task.scoring ? output : input;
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
      if (group.problem->cost.cuda != nullptr) require_precompiled(group.shape);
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
         fmt::format("GPU {} ({}, kernel: {})", gpu_.index, gpu_.name, join(layouts_, ", "))}};
  }

  [[nodiscard]] size_t capacity() const override {
    return std::max<size_t>(16384, size_t{2048} * gpu_.multiprocessors);
  }

  void execute(const Request& request) override {
    select();
    const bool single = !request.task.scoring && request.group->single_precision;
    const KernelChoice choice = request.task.scoring
                                    ? KernelChoice{}
                                    : choose_kernel(*request.group, request.task.shape, forced_);
    const auto run = [&](const Request& part) {
      if (part.task.scoring)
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
    std::erase_if(values, [](double value) { return std::isnan(value); });
    const size_t count = values.size();
    const bool worth_it = count >= kWorthTheTrip && 4 * count * sizeof(double) <= free_memory();
    const void* kernel = worth_it ? sort_kernel() : nullptr;
    if (kernel == nullptr) return sort_numbers(values);
    DeviceBuffer from = DeviceBuffer::copy_of(values.data(), count, "sorting");
    DeviceBuffer to(count * sizeof(double), "sorting");
    for (u64 run = 0; run < count; run = std::max<u64>(2 * run, kSortTile)) {
      const size_t per_block = run == 0 ? kSortTile : kSortThreads;
      SortLaunch argument{from.as<double>(), to.as<double>(), count, run};
      launch(kernel, (count + per_block - 1) / per_block, kSortThreads, &argument);
      std::swap(from, to);
    }
    from.download(values.data(), count);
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
    const Task& task = request.task;
    const DrawCounts draw_counts = request.group->problem->draw_counts;
    const int scoring_state = kFields<Scorer> + kScoringBlocks * kFields<Tally>;
    const auto bytes = static_cast<double>(
        8 * (task.input_fields() + (task.scoring ? task.output_fields() + scoring_state : 0) +
             choice.scratch_per_chain() + 1));
    const double room =
        0.8 * static_cast<double>(free_memory()) - 8 * static_cast<double>(request.settings_size);
    const double work =
        static_cast<double>(task.scoring ? kScoringBlocks : method_facts(task.shape).evaluations) *
        (task.shape.dimension + draw_counts.normals + draw_counts.words);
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

  /// Null on a machine without NVRTC, which a cost compiled ahead of time does not need.
  const void* sort_kernel() {
    if (!has_gpu_compiler()) return nullptr;
    return compiled("#include <freemessage/kernels/cuda/sort.cuh>\n", Cost{});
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
        lengths_.try_emplace({request.group, request.task.shape.phase, request.chains.count}, 1)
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
    const void* kernel =
        cost.cuda != nullptr
            ? precompiled_kernel(*cost.cuda, request.task.shape, choice, sizeof(T) == 4)
            : compiled(advance_source(group, request.task.shape, choice), cost);
    const std::vector<T> numbers(group.geometry.begin(), group.geometry.end());
    const DeviceBuffer geometry =
        DeviceBuffer::copy_of(numbers.data(), numbers.size(), "the domain");
    const DeviceChains device(request);
    const auto count = static_cast<size_t>(request.chains.count);
    const DeviceBuffer scratch(count * choice.scratch_per_chain() * sizeof(T),
                               "the chains' vectors");
    in_short_launches(request, request.task.first, request.task.last, [&](u64 first, u64 last) {
      AdvanceLaunch<T> argument{{request.task.shape, device.chains, table<T>(request.rows()),
                                 geometry.as<T>(), first, last},
                                scratch.as<T>(),
                                choice.scratch_size};
      launch(kernel, choice.blocks(count), choice.threads, &argument);
    });
    device.result(request).download(request.chains.output, count * request.task.output_fields());
  }

  void score(const Request& request) {
    const Task& task = request.task;
    const void* kernel = score_kernel(*request.group);
    const DeviceChains device(request);
    const auto count = static_cast<size_t>(request.chains.count);
    const DeviceBuffer scorers(count * sizeof(Scorer<double>), "scoring");
    const DeviceBuffer tallies(count * kScoringBlocks * sizeof(Tally<double>), "scoring");
    const Scoring scoring{task.shape,   device.chains, table<double>(request.rows()),
                          task.samples, task.kept,     task.exact,
                          task.scorand};
    for (int pass = 0; pass < scoring_passes(task.shape); ++pass) {
      const auto take_turns = [&](u64 first, u64 last) {
        ScoreLaunch argument{scoring, scorers.as<double>(),    tallies.as<double>(),
                             pass,    static_cast<u32>(first), static_cast<u32>(last)};
        launch(kernel, KernelChoice{}.blocks(first == last ? count : count * kScoringBlocks),
               kChainsPerBlock, &argument);
      };
      in_short_launches(request, 0, (task.samples + kScoringBlocks - 1) / kScoringBlocks,
                        take_turns);
      take_turns(0, 0);
    }
    device.result(request).download(request.chains.output, count * task.output_fields());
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

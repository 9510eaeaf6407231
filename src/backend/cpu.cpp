#include "backend/backend.hpp"
#include "backend/cpu_alone.hpp"
#include "backend/cpu_values.hpp"
#include "backend/external.hpp"
#include "backend/fuser.hpp"
#include "backend/packing.hpp"
#include "backend/probe_requests.hpp"
#include "backend/shared_steps.hpp"
#include "backend/values.hpp"
#include "support/parallel.hpp"
#include "support/stopwatch.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

void fork_on_threads(int parts, void (*work)(void*, int), void* context) {
  parallel_for(parts, parts, [&](int part) { work(context, part); });
}

class CpuBackend final : public Backend {
 public:
  explicit CpuBackend(const Options& options)
      : options_(options),
        isa_(&select_isa(options.isa)),
        threads_(threads_for(options.threads)),
        stop_(stop_flag(options)),
        fuser_(1.0 / options.shards) {}

  [[nodiscard]] Json describe() const override {
    return {
        {"name", "cpu"},
        {"isa", isa_->name},
        {"threads", threads_},
        {"description", fmt::format("the CPU ({}, {})", isa_->name, counted(threads_, "thread"))}};
  }

  [[nodiscard]] size_t capacity() const override {
    // Not a power of two, so that a chain's fields do not all fall into one set of the cache.
    return std::max<size_t>(16384, size_t{1024} * threads_) + 16;
  }

  [[nodiscard]] int own_threads() const override { return threads_; }

  void execute(const Request& request) override {
    const Work work = request.task.work;
    const Problem& problem = *request.group->problem;
    if (work == Work::calls) return call_for_request(*this, request);
    if (work == Work::values) return evaluate_for_request(*this, request);
    if (work == Work::probes) {
      const RequestedPairs pairs(request);
      evaluate(pairs.demands());
      return pairs.answer();
    }
    if (problem.cost.external) {
      return advance_external(request, [&](Exchange& exchange) {
        advance(request, {nullptr, problem.draw_counts, &exchange, stop_});
      });
    }
    isa_ = &isa_for(problem.cost);
    run_cost(problem, [&](const CpuContext& context) {
      work == Work::score ? score(request, context) : advance(request, context);
    });
  }

  void evaluate(const Demands& demands) override {
    const Problem& problem = *demands.group->problem;
    run_cost(problem, [&](const CpuContext& context) {
      values_.evaluate(demands, context, isa_for(problem.cost),
                       demands.stays_on_thread ? 1 : threads_);
    });
  }

  void call(const Group& group, const Query& query, std::span<double> answers) override {
    if (const auto& program = group.problem->cost.program) program->attend(options_, threads_);
    Backend::call(group, query, answers);
  }

 private:
  /// A cost that was compiled ahead of time has a width of its own.
  [[nodiscard]] const Isa& isa_for(const Cost& cost) const {
    return cost.cpu->width == isa_->width ? *isa_ : isa_of_width(cost.cpu->width);
  }

  /// Turns what a compiled cost throws into errors for its author.
  void run_cost(const Problem& problem, const auto& work) const {
    const Cost& cost = problem.cost;
    try {
      work(CpuContext{cost.cpu, problem.draw_counts, nullptr, stop_});
    } catch (const OutOfRange& error) {
      throw InputError(explain(error, cost));
    } catch (const Stopped&) {
      throw;
    } catch (const std::bad_alloc&) {
      throw;
    } catch (const std::exception& error) {
      fail("{} threw an exception: {}", cost.name, error.what());
    } catch (...) {
      fail("{} threw an exception", cost.name);
    }
  }

  /// A crew's state should stay in L1 where it can, and in L2 where it cannot.
  [[nodiscard]] Packing pack(const Request& request, int threads) const {
    constexpr int kCrewBytes = 1 << 19;
    const int width = isa_->width;
    const int pack_bytes = state_size(request.task.shape) * width * 8;
    // A scalar cost gains nothing from full packs, so every thread gets some of its chains.
    const int lanes = request.group->problem->cost.facts.generic
                          ? width
                          : std::min(width, divide_up(request.chains.count, threads));
    return {request.chains, lanes, std::clamp(kCrewBytes / pack_bytes, 1, kMaxCrew), threads};
  }

  void score(const Request& request, const CpuContext& context) const {
    if (context.cost->f64.alone != nullptr) return score_alone(request, context, threads_);
    const Task& task = request.task;
    const Scoring scoring{task.shape,   request.chains, request.rows().table<double>(),
                          task.samples, task.kept,      task.exact,
                          task.scored};
    // The chains of a pack share each draw, and their costs should stay in the cache.
    constexpr u32 kCachedCosts = 1 << 18;
    const int chains = request.chains.count;
    const int size = std::min(static_cast<int>(std::clamp(kCachedCosts / task.samples, 8U, 64U)),
                              divide_up(chains, threads_));
    const auto kernel = isa_->engine().score;
    // Fewer points than threads share out their samples.
    constexpr double kOperationsWorthAThread = 1e6;
    const double operations =
        std::max<double>(request.group->problem->cost.facts.operations, task.shape.dimension);
    spread(divide_up(chains, size),
           static_cast<int>(
               std::min<double>(threads_, operations * task.samples / kOperationsWorthAThread)),
           [&](int i, Fork fork) {
             kernel(context, scoring, {i * size, std::min(size, chains - i * size)}, fork);
           });
  }

  void advance(const Request& request, const CpuContext& context) {
    if (request.group->single_precision)
      advance_in<float>(request, context);
    else
      advance_in<double>(request, context);
  }

  using AdvanceOne = std::function<void(int chain, Fork)>;

  /// Gives the threads to the chains, or to one chain after another if each has more parts.
  void spread(int chains, int most_parts, const AdvanceOne& advance_one) const {
    const int parts = std::clamp(most_parts, 1, threads_);
    const Fork fork{parts > chains ? parts : 1, fork_on_threads};
    parallel_for(chains, fork.parts > 1 ? 1 : threads_,
                 [&](int chain) { advance_one(chain, fork); });
  }

  template <class T>
  void advance_in(const Request& request, CpuContext context) {
    if (request.group->update) context.update = request.group->update->kernels;
    const std::vector<T> geometry(request.group->geometry.begin(), request.group->geometry.end());
    const Shape& shape = request.task.shape;
    const Advance<T> task{shape,           request.chains,     request.rows().table<T>(),
                          geometry.data(), request.task.first, request.task.last};
    const auto& kernels = entries<T>(isa_->engine());
    const int width = isa_->width;
    const int chains = request.chains.count;
    const int items = shape.items();

    // On one thread: between two steps of an external cost, others would only spin and slow it
    // down.
    if (context.exchange != nullptr) {
      const Packing packing = pack(request, 1);
      return kernels.advance_together(context, task, packing.crews().data(),
                                      static_cast<int>(packing.crews().size()));
    }
    if (request.task.work == Work::items || request.item_costs != nullptr) {
      return spread(chains, threads_, [&](int chain, Fork fork) {
        with_item_costs(request, chain, [&](const ItemCosts& costs) {
          CpuContext own = context;
          own.item_costs = &costs;
          kernels.advance_wide(own, task, chain, fork);
        });
      });
    }
    // Too few chains to fill the lanes, but a minibatch that can.
    if (kernels.advance_wide != nullptr && method_facts(shape).fills_lanes &&
        takes_slots_in_lanes(shape.sampler) && items >= width && 2 * chains <= width * threads_) {
      constexpr int kItemsWorthAThread = 512;
      spread(chains, items / kItemsWorthAThread,
             [&](int chain, Fork fork) { kernels.advance_wide(context, task, chain, fork); });
      return;
    }
    const Packing packing = pack(request, threads_);
    context.tailored_step = fuser_.step_for(request, *isa_);
    const Stopwatch watch;
    parallel_for(static_cast<int>(packing.crews().size()), threads_,
                 [&](int i) { kernels.advance(context, task, packing.crews()[i]); });
    fuser_.time(request, *isa_, watch.seconds());
  }

  Options options_;
  const Isa* isa_;
  int threads_;
  const int* stop_;
  CpuValues values_;
  Fuser fuser_;
};

}  // namespace

std::unique_ptr<Backend> make_cpu_backend(const Options& options) {
  return std::make_unique<CpuBackend>(options);
}

}  // namespace freemessage::detail

#include <omp.h>

#include "backend/backend.hpp"
#include "backend/external.hpp"
#include "backend/packing.hpp"
#include "support/parallel.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

void fork_on_threads(int parts, void (*work)(void*, int), void* context) {
  parallel_for(parts, parts, [&](int part) { work(context, part); });
}

class CpuBackend final : public Backend {
 public:
  explicit CpuBackend(const Options& options)
      : isa_(&select_isa(options.isa)),
        threads_(options.threads > 0 ? options.threads : omp_get_max_threads()),
        stop_(stop_flag(options)) {}

  [[nodiscard]] Json describe() const override {
    return {
        {"name", "cpu"},
        {"isa", isa_->name},
        {"threads", threads_},
        {"description", fmt::format("the CPU ({}, {})", isa_->name, counted(threads_, "thread"))}};
  }

  [[nodiscard]] size_t capacity() const override {
    return std::max<size_t>(16384, size_t{1024} * threads_);
  }

  void execute(const Request& request) override {
    const Cost& cost = request.group->problem->cost;
    if (cost.external) return execute_external(request);
    if (cost.cpu->width != isa_->engine->width)
      isa_ = &isa_of_width(cost.cpu->width);  // compiled ahead of time
    try {
      const CpuContext context{cost.cpu, request.group->problem->appetite, nullptr, stop_};
      if (request.order.scoring)
        score(request, context);
      else
        advance(request, context);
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

 private:
  void execute_external(const Request& request) {
    if (request.order.scoring) return score_external(request);
    advance_external(request, [&](Exchange& exchange) {
      advance(request, {nullptr, request.group->problem->appetite, &exchange, stop_});
    });
  }

  /// A crew's state should stay in L1 where it can, and in L2 where it cannot.
  [[nodiscard]] Packing pack(const Request& request, int threads) const {
    constexpr int kCrewBytes = 1 << 19;
    const int width = isa_->engine->width;
    const int pack_bytes = state_fields(request.order.shape.dimension) * width * 8;
    return {request.chains, width, std::clamp(kCrewBytes / pack_bytes, 1, kMaxCrew), threads};
  }

  void score(const Request& request, const CpuContext& context) const {
    const Order& order = request.order;
    const Scoring scoring{order.shape,   request.chains, request.rows().table<double>(),
                          order.samples, order.kept,     order.exact};
    const Packing packing = pack(request, threads_);
    parallel_for(static_cast<int>(packing.crews().size()), threads_,
                 [&](int i) { isa_->engine->score(context, scoring, packing.crews()[i]); });
  }

  void advance(const Request& request, const CpuContext& context) const {
    if (request.group->single_precision)
      advance_in<float>(request, context);
    else
      advance_in<double>(request, context);
  }

  template <class T>
  void advance_in(const Request& request, const CpuContext& context) const {
    const std::vector<T> lower(request.group->lower.begin(), request.group->lower.end());
    const std::vector<T> upper(request.group->upper.begin(), request.group->upper.end());
    const Shape& shape = request.order.shape;
    const Advance<T> order{
        shape,        request.chains,      request.rows().table<T>(), lower.data(),
        upper.data(), request.order.first, request.order.last};
    const auto& kernels = entries<T>(*isa_->engine);
    const int width = isa_->engine->width;
    const int chains = request.chains.count;
    const int items = shape.batch * shape.directions;

    // On one thread: between two steps of an external cost, others would only spin and slow it
    // down.
    if (context.exchange != nullptr) {
      const Packing packing = pack(request, 1);
      return kernels.advance_together(context, order, packing.crews().data(),
                                      static_cast<int>(packing.crews().size()));
    }
    // Too few chains to fill the lanes, but a minibatch that can.
    if (kernels.advance_wide != nullptr && shape.method == Method::free_message && items >= width &&
        2 * chains <= width * threads_) {
      constexpr int kItemsWorthAThread = 512;
      const int parts = std::clamp(items / kItemsWorthAThread, 1, threads_);
      const Fork fork{parts > chains ? parts : 1, fork_on_threads};
      parallel_for(chains, fork.parts > 1 ? 1 : threads_,
                   [&](int chain) { kernels.advance_wide(context, order, chain, fork); });
      return;
    }
    const Packing packing = pack(request, threads_);
    parallel_for(static_cast<int>(packing.crews().size()), threads_,
                 [&](int i) { kernels.advance(context, order, packing.crews()[i]); });
  }

  const Isa* isa_;
  int threads_;
  const int* stop_;
};

}  // namespace

std::unique_ptr<Backend> make_cpu_backend(const Options& options) {
  return std::make_unique<CpuBackend>(options);
}

}  // namespace freemessage::detail

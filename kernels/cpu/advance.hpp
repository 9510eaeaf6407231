// Runs a crew: one chain in each lane, and each draw used by every member.
#pragma once

#include "freemessage/kernels/cpu/members.hpp"
#include "freemessage/kernels/cpu/oracle.hpp"

namespace freemessage::detail {

template <class R>
class CrewRun {
  using T = typename R::Scalar;

 public:
  CrewRun(const CpuContext& context, const Advance<T>& order, Crew crew)
      : draws_(order.shape, context.appetite, sides(order.shape.method),
               direction_normals(order.shape), order.table,
               load_replicates<R::kWidth>(order.chains, crew.packs[0])),
        context_(context),
        order_(order),
        size_(crew.size),
        members_(order.shape, order.chains, crew),
        oracles_(crew.size),
        sums_(crew.size),
        probe_buffer_(order.shape.dimension),
        probe_(probe_buffer_.at(0)) {
    for (int m = 0; m < size_; ++m) {
      oracles_[m] = {&context,      &draws_, members_[m].parameters, order.shape.dimension,
                     crew.packs[m], 0};
    }
  }

  void run() {
    // Steps are lean from some point on, or never.
    const Shape& shape = order_.shape;
    const bool fuses = context_.exchange == nullptr &&
                       entries<T>(*context_.cost).fused_step != nullptr &&
                       is_lean(shape, shape.pilot);
    const u64 switchover =
        fuses ? native::min(order_.last, native::max(order_.first, shape.pilot)) : order_.last;
    if (switchover > order_.first)
      with_method(shape.method, [&](auto method) { run_general<decltype(method)>(switchover); });
    if (switchover < order_.last) run_fused(switchover);
    if (context_.exchange == nullptr || context_.exchange->costs != nullptr) members_.store();
  }

 private:
  FM_DEVICE bool goes_on(u64 step, u64 last) const {
    throw_if_stopped(context_);
    return step < last && ((step - order_.first) % 256 != 0 || members_.any_alive());
  }

  FM_KERNEL void run_fused(u64 first) {
    const auto fused_step = entries<T>(*context_.cost).fused_step;
    FusedCall<R> call{&order_, &members_[0], size_, draws_.tapes(), draws_.directions(),
                      probe_,  first};
    for (; goes_on(call.step, order_.last); ++call.step) {
      draws_.draw_all(call.step);
      fused_step(&call);
    }
  }

  template <class Function>
  FM_DEVICE void each_member(const Shape& shape, Function f) {
    for (int m = 0; m < size_; ++m) {
      TableChain<R> chain{shape,       order_.lower,      order_.upper,         {shape.dimension},
                          oracles_[m], members_[m].state, members_[m].gradient, probe_};
      f(chain, m);
    }
  }

  /// The order of sum_minibatch, with the members innermost.
  template <class Method>
  FM_KERNEL void run_general(u64 last) {
    Shape shape = order_.shape;
    shape.method = Method::kMethod;
    const Buffer<decltype(Method::base(*static_cast<TableChain<R>*>(nullptr)))> bases(size_);
    for (u64 step = order_.first; goes_on(step, last); ++step) {
      each_member(shape, [&](auto& chain, int m) {
        begin_step(chain, step);
        sums_[m] = {};
      });
      for (int b = 0; b < shape.batch; ++b) {
        draws_.draw_samples(step, static_cast<u32>(b));
        each_member(shape, [&](auto& chain, int m) { bases[m] = Method::base(chain); });
        for (int slot = b * shape.directions; slot < (b + 1) * shape.directions; ++slot) {
          if (direction_normals(shape) > 0) draws_.draw_directions(step, static_cast<u32>(slot));
          each_member(shape, [&](auto& chain, int m) {
            sums_[m].add(Method::term(chain, bases[m], step, slot));
          });
        }
      }
      each_member(shape, [&](auto& chain, int m) { finish_step(chain, sums_[m], step); });
    }
  }

  Draws<R> draws_;
  const CpuContext& context_;
  const Advance<T>& order_;
  int size_;
  Members<R> members_;
  Buffer<TableOracle<R>> oracles_;
  Buffer<Sums<R>> sums_;
  Buffer<R> probe_buffer_;
  R* probe_;
};

template <class R>
FM_KERNEL void advance_crew(const CpuContext& context, const Advance<typename R::Scalar>& order,
                            Crew crew) {
  CrewRun<R>(context, order, crew).run();
}

}  // namespace freemessage::detail

// Runs a crew: one chain in each lane, and each draw used by every member.
#pragma once

#include <initializer_list>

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
        bases_(crew.size),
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
    const bool fuses =
        entries<T>(*context_.cost).fused_step != nullptr && is_lean(shape, shape.pilot);
    const u64 switchover =
        fuses ? native::min(order_.last, native::max(order_.first, shape.pilot)) : order_.last;
    if (switchover > order_.first) run_steps(order_.first, switchover);
    if (switchover < order_.last) run_fused(switchover);
    store();
  }

  FM_KERNEL void run_steps(u64 first, u64 last) {
    with_method(order_.shape.method,
                [&](auto method) { run_general<decltype(method)>(first, last); });
  }
  void store() const { members_.store(); }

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
  template <class Method, class Base>
  FM_DEVICE void sum_step(const Shape& shape, u64 step, Base* bases, bool draws) {
    each_member(shape, [&](auto& chain, int m) {
      begin_step(chain, step);
      sums_[m] = {};
      oracles_[m].exchanged = 0;
    });
    for (int b = 0; b < shape.batch; ++b) {
      if (draws) draws_.draw_samples(step, static_cast<u32>(b));
      each_member(shape, [&](auto& chain, int m) { bases[m] = Method::base(chain); });
      for (int slot = b * shape.directions; slot < (b + 1) * shape.directions; ++slot) {
        if (draws && direction_normals(shape) > 0)
          draws_.draw_directions(step, static_cast<u32>(slot));
        each_member(shape, [&](auto& chain, int m) {
          sums_[m].add(Method::term(chain, bases[m], step, slot));
        });
      }
    }
  }

  template <class Method>
  FM_KERNEL void run_general(u64 first, u64 last) {
    Shape shape = order_.shape;
    shape.method = Method::kMethod;
    const Exchange* exchange = context_.exchange;
    const bool asks = exchange != nullptr && !exchange->telling;
    const bool still_drawn =
        exchange != nullptr && exchange->telling && shape.batch * shape.directions == 1;
    using Base = decltype(Method::base(*static_cast<TableChain<R>*>(nullptr)));
    static_assert(sizeof(Base) <= sizeof(FreeMessage::Base<R>));
    Base* bases = reinterpret_cast<Base*>(bases_.at(0));
    for (u64 step = first; exchange != nullptr ? step < last : goes_on(step, last); ++step) {
      sum_step<Method>(shape, step, bases, !still_drawn);
      if (!asks)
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
  Buffer<FreeMessage::Base<R>> bases_;  // the largest of the methods'
  Buffer<R> probe_buffer_;
  R* probe_;
};

template <class R>
FM_KERNEL void advance_crew(const CpuContext& context, const Advance<typename R::Scalar>& order,
                            Crew crew) {
  CrewRun<R>(context, order, crew).run();
}

/// For a cost that lives elsewhere, all crews stay loaded and take each step together.
template <class R>
FM_KERNEL void advance_together(const CpuContext& context, const Advance<typename R::Scalar>& order,
                                const Crew* crews, int count) {
  struct Runs {
    Buffer<CrewRun<R>> items;
    int size = 0;
    ~Runs() {
      while (size > 0) items[--size].~CrewRun();
    }
  } runs{Buffer<CrewRun<R>>(count, false)};
  for (; runs.size < count; ++runs.size)
    new (runs.items.at(runs.size)) CrewRun<R>(context, order, crews[runs.size]);
  Exchange& exchange = *context.exchange;
  const auto pass = [&](int crew, u64 step, bool telling) {
    exchange.telling = telling;
    if (step < order.last) runs.items[crew].run_steps(step, step + 1);
  };
  for (int i = 0; i < count; ++i) pass(i, order.first, false);
  for (u64 step = order.first; step < order.last; ++step) {
    throw_if_stopped(context);
    exchange.evaluate(exchange.owner);
    // A crew asks its next question while its state is still in the cache.
    for (int i = 0; i < count; ++i) {
      pass(i, step, true);
      pass(i, step + 1, false);
    }
  }
  for (int i = 0; i < count; ++i) runs.items[i].store();
}

}  // namespace freemessage::detail

// Runs a crew: one chain in each lane, and each draw used by every member.
#pragma once

#include "freemessage/kernels/cpu/crew_step.hpp"
#include "freemessage/kernels/cpu/members.hpp"
#include "freemessage/kernels/cpu/oracle.hpp"

namespace freemessage::detail {

template <class R>
class CrewRun {
  using T = typename R::Scalar;

 public:
  FM_KERNEL CrewRun(const CpuContext& context, const Advance<T>& task, Crew crew)
      : method_(method_facts(task.shape)),
        draws_(task.shape, context.draw_counts, method_.samples, method_.normals, task.table,
               load_replicates<R::kWidth>(task.chains, crew.packs[0])),
        context_(context),
        task_(task),
        size_(crew.size),
        members_(task.shape, task.chains, crew),
        oracles_(crew.size),
        probe_buffer_(task.shape.dimension + task.shape.outputs),
        probe_(probe_buffer_.at(0)) {
    for (int m = 0; m < size_; ++m) {
      oracles_[m] = {&context,      &draws_, members_[m].parameters,       task.shape.dimension,
                     crew.packs[m], 0,       probe_ + task.shape.dimension};
    }
  }

  void run() {
    const Shape& shape = task_.shape;
    const auto within_task = [&](u64 step) {
      return native::min(task_.last, native::max(task_.first, step));
    };
    const u64 after_scaling = within_task(shape.scaling),
              after_pilot = within_task(end_of_other_rules(shape));
    run_steps(task_.first, after_scaling);
    run_steps(after_scaling, after_pilot);
    if (const auto step =
            can_fuse(shape) ? entries<T>(*context_.cost).fused_step : context_.tailored_step)
      run_fused(after_pilot, step);
    else
      run_steps(after_pilot, task_.last);
  }

  /// One rule must serve all these steps: see with_rule.
  FM_KERNEL void run_steps(u64 first, u64 last) {
    with_rule<AnyParts>(task_.shape, first,
                        [&](auto rule) { run_by_rule<decltype(rule)>(first, last); });
  }
  void store() const { members_.store(); }

 private:
  FM_DEVICE bool goes_on(u64 step, u64 last) const {
    throw_if_stopped(context_);
    return step < last && ((step - task_.first) % 256 != 0 || members_.any_alive());
  }

  FM_KERNEL void run_fused(u64 first, void (*fused_step)(const void*)) {
    FusedCall<R> call{&task_, &members_[0],  size_, draws_.tapes(), draws_.directions(), probe_,
                      first,  draw_for_step, this};
    const bool draws_first = task_.shape.items() == 1;
    for (; goes_on(call.step, task_.last); ++call.step) {
      if (draws_first) draws_.draw_all(call.step, 0);
      fused_step(&call);
    }
  }

  FM_KERNEL static void draw_for_step(void* self, bool directions, u64 step, u32 slot) {
    auto& run = *static_cast<CrewRun*>(self);
    throw_if_stopped(run.context_);
    run.draw(directions, step, slot);
  }

  FM_DEVICE void draw(bool directions, u64 step, u32 slot) {
    if (task_.shape.directions == 1) {
      if (!directions) draws_.draw_all(step, slot);
    } else if (directions) {
      draws_.draw_directions(step, slot);
    } else {
      draws_.draw_samples(step, slot);
    }
  }

  template <class Function>
  FM_DEVICE void each_member(const Shape& shape, Function f) {
    for (int m = 0; m < size_; ++m) {
      Member<R>& member = members_[m];
      TableChain<R> chain{shape,           task_.geometry, {shape.dimension}, oracles_[m],
                          member.settings, member.state,   member.gradient,   probe_};
      f(chain, m);
    }
  }

  template <class Rule>
  FM_KERNEL void run_by_rule(u64 first, u64 last) {
    const Shape shape = task_.shape;  // a copy, which no call can change
    const Exchange* exchange = context_.exchange;
    const bool asks = exchange != nullptr && !exchange->telling;
    // Between asking and telling, the draws of a step without a minibatch are still there.
    const bool draws = exchange == nullptr || asks || shape.items() > 1;
    for (u64 step = first; exchange != nullptr ? step < last : goes_on(step, last); ++step) {
      for (int m = 0; m < size_; ++m) oracles_[m].exchanged = 0;
      take_crew_step<Rule, R>(
          shape, step, [&](auto f) { each_member(shape, f); },
          [&](u32 slot) {
            if (draws) draw(false, step, slot);
          },
          [&](u32 slot) {
            if (draws) draw(true, step, slot);
          },
          [&](auto& chain, const Sums<R>& sums) {
            if (!asks) finish_in_lanes<Rule>(chain, sums, step);
          });
    }
  }

  MethodFacts method_;
  Draws<R> draws_;
  const CpuContext& context_;
  const Advance<T>& task_;
  int size_;
  Members<R> members_;
  Buffer<TableOracle<R>> oracles_;
  Buffer<R> probe_buffer_;  // and the outputs
  R* probe_;
};

template <class R>
FM_KERNEL void advance_crew(const CpuContext& context, const Advance<typename R::Scalar>& task,
                            Crew crew) {
  CrewRun<R> run(context, task, crew);
  run.run();
  run.store();
}

/// For a cost that lives elsewhere, all crews stay loaded and take each step together.
template <class R>
FM_KERNEL void advance_together(const CpuContext& context, const Advance<typename R::Scalar>& task,
                                const Crew* crews, int count) {
  struct Runs {
    Buffer<CrewRun<R>> items;
    int size = 0;
    ~Runs() {
      while (size > 0) items[--size].~CrewRun();
    }
  } runs{Buffer<CrewRun<R>>(count, false)};
  for (; runs.size < count; ++runs.size)
    new (runs.items.at(runs.size)) CrewRun<R>(context, task, crews[runs.size]);
  Exchange& exchange = *context.exchange;
  const auto pass = [&](int crew, u64 step, bool telling) {
    exchange.telling = telling;
    if (step < task.last) runs.items[crew].run_steps(step, step + 1);
  };
  for (int i = 0; i < count; ++i) pass(i, task.first, false);
  for (u64 step = task.first; step < task.last; ++step) {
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

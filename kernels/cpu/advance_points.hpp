// Runs one chain whose step evaluates many points on one sample, with those points across lanes and
// threads. Every lane carries the chain's state and takes the same update, so the bits are those of
// one chain in one lane.
#pragma once

#include "freemessage/kernels/cpu/members.hpp"
#include "freemessage/kernels/cpu/oracle.hpp"

namespace freemessage::detail {

template <class R, class Rule>
class PointsRun {
  using T = typename R::Scalar;
  static constexpr int W = R::kWidth;

 public:
  PointsRun(const CpuContext& context, const Advance<T>& task, int chain, Fork fork)
      : pack_{chain, 1},
        draws_(task.shape, context.draw_counts, Rule::kSamples, 0, task.table,
               load_replicates<W>(task.chains, pack_)),
        context_(context),
        task_(task),
        shape_(task.shape),
        fork_(fork),
        count_(static_cast<int>(Rule::evaluations(shape_))),
        lanes_(native::min(W, divide_up(count_, fork.parts))),
        packs_(divide_up(count_, lanes_)),
        members_(shape_, task.chains, {&pack_, 1}),
        probe_(shape_.dimension),
        points_(i64{packs_} * shape_.dimension),
        results_(i64{packs_} * (1 + shape_.outputs)) {}

  FM_KERNEL void run() {
    Member<R>& member = members_[0];
    TableOracle<R> unused{};
    R* probe = probe_.at(0);
    TableChain<R> chain{shape_,          task_.geometry, {shape_.dimension}, unused,
                        member.settings, member.state,   member.gradient,    probe};
    for (u64 step = task_.first; step < task_.last && members_.any_alive(); ++step) {
      if (step == task_.first || Rule::has_new_points(chain)) list_points(chain, step);
      draws_.draw_all(step, 0);
      if (fork_.parts > 1)
        fork_.run(fork_.parts, evaluate, this);
      else
        evaluate(this, 0);
      finish_in_lanes<Rule>(chain, replay(), step);
    }
    members_.store();
  }

 private:
  /// Gives what was found at one point, in every lane.
  struct Replay {
    const R* results;
    int lane;
    FM_DEVICE R value(const R* /*x*/, int /*side*/) const { return results[0].lane(lane); }
    FM_DEVICE R output(int k) const { return results[1 + k].lane(lane); }
  };

  FM_DEVICE R* results_of(int pack) const { return results_.at(i64{pack} * (1 + shape_.outputs)); }

  FM_DEVICE void list_points(TableChain<R>& chain, u64 step) {
    const int d = shape_.dimension;
    for (int k = 0; k < count_; ++k) {
      Rule::place(chain, step, k);
      R* pack = points_.at(i64{k / lanes_} * d);
      // A pack's first point also fills the lanes that may stay spare.
      for (int j = 0; j < d; ++j) {
        if (k % lanes_ == 0)
          pack[j] = chain.probe[j];
        else
          pack[j].set_lane(k % lanes_, chain.probe[j].lane(0));
      }
    }
  }

  FM_KERNEL static void evaluate(void* self, int part) {
    const auto& run = *static_cast<const PointsRun*>(self);
    const int d = run.shape_.dimension, parts = run.fork_.parts;
    for (int pack = run.packs_ * part / parts; pack < run.packs_ * (part + 1) / parts; ++pack) {
      throw_if_stopped(run.context_);
      R* results = run.results_of(pack);
      const Evaluation<R> evaluation{run.draws_.tapes(), run.members_[0].parameters, d,
                                     native::min(run.lanes_, run.count_ - pack * run.lanes_),
                                     results + 1};
      entries<T>(*run.context_.cost).value(&evaluation, run.points_.at(i64{pack} * d), results);
    }
  }

  FM_DEVICE Sums<R> replay() const {
    Member<R>& member = members_[0];
    Replay found{};
    Chain<TableParts, R, Solo<0>, Replay, R*> chain{
        shape_,          task_.geometry, {shape_.dimension}, found,
        member.settings, member.state,   member.gradient,    member.gradient};
    for (int k = 0; k < count_; ++k) {
      found = {results_of(k / lanes_), k % lanes_};
      Rule::evaluate(chain, chain.probe, k);
    }
    Sums<R> sums;
    for (int slot = 0; slot < shape_.items(); ++slot) sums.add(Rule::sums_of(chain, slot));
    return sums;
  }

  Pack pack_;
  Draws<R> draws_;
  const CpuContext& context_;
  const Advance<T>& task_;
  const Shape& shape_;
  Fork fork_;
  int count_;          // of a step's points
  int lanes_, packs_;  // packs are narrower than a register if that gives every thread one
  Members<R> members_;
  Buffer<R> probe_;
  Buffer<R> points_;   // [pack][coordinate]
  Buffer<R> results_;  // [pack][the cost, then its outputs]
};

template <class R>
FM_KERNEL void advance_points(const CpuContext& context, const Advance<typename R::Scalar>& task,
                              int chain, Fork fork) {
  with_part(AllMethods{}, task.shape.method, [&]<class Rule>(Rule) {
    if constexpr (ListsPoints<Rule>) PointsRun<R, Rule>(context, task, chain, fork).run();
  });
}

}  // namespace freemessage::detail

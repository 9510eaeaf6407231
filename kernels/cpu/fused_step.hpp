// The usual step, with the cost compiled into it.
#pragma once

#include "freemessage/detail/step.hpp"
#include "freemessage/kernels/cpu/cost_kernels.hpp"
#include "freemessage/kernels/cpu/fusable.hpp"

namespace freemessage::detail {

/// One pack of a crew, loaded into lanes.
template <class R>
struct Member {
  Settings<R> settings;
  State<R, R*> state;
  R* parameters;
  R* gradient;
  Pack pack;
};

/// One step, for all members of a crew.
template <class R>
struct FusedCall {
  const Advance<typename R::Scalar>* task;
  Member<R>* members;
  int size;
  const Tape<R>* tapes;  // W1, W2
  const R* normals;
  R* probe;  // and then the outputs
  u64 step;
  /// For a minibatch: draws the samples or the directions of one slot.
  void (*draw)(void* drawer, bool directions, u64 step, u32 slot);
  void* drawer;
};

/// `Usual` is FusedParts, or the same with another update.
template <class Model, class R, class Usual = FusedParts>
class FusedStep {
 public:
  static void run(const void* erased) {
    const auto& call = *static_cast<const FusedCall<R>*>(erased);
    if constexpr (kBoxApart) {
      const Shape& shape = call.task->shape;
      if (shape.domain == Box::kId && !shape.steadied) return step_members<PlainBox>(call);
    }
    step_members<Usual>(call);
  }

 private:
  using Team = Solo<Model::kDimension>;

  static constexpr bool kInRegisters = Model::kDimension > 0 && Model::kDimension <= 16;

  // A branch on the domain passes x through the stack. A copy of the step for the box saves a few
  // percent, which is not worth doubling the wait for a cost that is compiled at run time.
#ifdef FM_COMPILED_AT_RUN_TIME
  static constexpr bool kBoxApart = false;
#else
  static constexpr bool kBoxApart = kInRegisters;
#endif
  struct PlainBox : Usual {
    using Domains = List<Box>;
    static constexpr bool kSteadies = false;
  };

  /// Evaluates the cost and writes its values to `costs`, or else replays them from there.
  template <bool kReplay>
  struct Oracle {
    const FusedCall<R>& call;
    const R* parameters;
    Team team;
    R* costs;
    FM_DEVICE void draw_samples(u64 /*step*/, int /*b*/) const {}
    FM_DEVICE const R* directions(u64 /*step*/, int /*slot*/) const { return call.normals; }
    template <class Vector>
    FM_DEVICE R value(const Vector& x, int side) {
      if constexpr (!kReplay)
        *costs = Model::template value<R>(team, parameters, x, TapeSource(call.tapes[side]));
      return *costs++;
    }
  };

  template <class Parts, bool kReplay, class Scratch, class Function>
  FM_DEVICE static void with_chain(const FusedCall<R>& call, const Shape& shape, Member<R>& member,
                                   R* costs, Scratch& gradient, Scratch& probe, Function f) {
    const Team team{shape.dimension};
    Oracle<kReplay> oracle{call, member.parameters, team, costs};
    Chain<Parts, R, Team, Oracle<kReplay>, R*, Scratch> chain{
        shape, call.task->geometry, team, oracle, member.settings, member.state, gradient, probe};
    f(chain);
  }

  template <class Parts>
  FM_KERNEL static void step_members(const FusedCall<R>& original) {
    const FusedCall<R> call = original;
    const Shape shape = as_fused(call.task->shape);
    const auto step = [&](auto& chain) { take_step<FreeMessage>(chain, call.step); };
    if constexpr (kInRegisters) {
      // All evaluations come before all updates, and each loop drops the other's half as dead
      // code. The members then overlap in the processor, and what the cost makes of the noise alone
      // is computed once.
      R costs[kMaxCrew][4];
      for (int m = 0; m < call.size; ++m) {
        Array<R, Model::kDimension> gradient, probe;
        with_chain<Parts, false>(call, shape, call.members[m], costs[m], gradient, probe,
                                 [&](auto& chain) {
                                   chain.clear_gradient();
                                   sum_items<FreeMessage>(chain, call.step, 0, 1);
                                 });
      }
      for (int m = 0; m < call.size; ++m) {
        Array<R, Model::kDimension> gradient, probe;
        with_chain<Parts, true>(call, shape, call.members[m], costs[m], gradient, probe, step);
      }
    } else {
      for (int m = 0; m < call.size; ++m) {
        R costs[4];
        Member<R>& member = call.members[m];
        R* probe = call.probe;
        with_chain<Parts, false>(call, shape, member, costs, member.gradient, probe, step);
      }
    }
  }
};

/// A cost's entries, with the fused step wherever it can have one.
template <class Model, int W = FM_WIDTH>
constexpr CpuCost fused_cpu_cost() {
  CpuCost cost = cpu_cost<Model, W>();
  if constexpr (Model::kGeneric && W > 1) {
    cost.f32.fused_step = FusedStep<Model, Lanes<float, W>>::run;
    cost.f64.fused_step = FusedStep<Model, Lanes<double, W>>::run;
  }
  return cost;
}

}  // namespace freemessage::detail

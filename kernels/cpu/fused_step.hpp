// The usual step, with the cost compiled into it.
#pragma once

#include "freemessage/detail/model.hpp"
#include "freemessage/detail/step.hpp"
#include "freemessage/kernels/cpu/interface.hpp"

namespace freemessage::detail {

/// One sample for each lane, drawn beforehand. A generic cost cannot branch on a Real, so every
/// evaluation consumes the same draws, and replaying them needs no checks.
template <class R>
struct Tape {
  using Real = R;
  using Word = Words<R::kWidth>;
  R* normals;
  Word* words;
  R* rows;
  int columns, row_stride;

  // A scalar cost draws for itself, from here.
  const Key* key;
  Address<R::kWidth, Word> at;
  int side;
  Table<typename R::Scalar> table;

  FM_DEVICE const R* row(int n) const { return rows + static_cast<i64>(n) * row_stride; }
};

template <class R>
struct Member {
  State<R, R*> state;
  R* parameters;
  R* gradient;
  Pack pack;
};

/// Whether a step is the usual kind, for which the cost is compiled into the step itself. The other
/// kinds call functions, which push every register out to the stack, and so would gain little.
FM_DEVICE bool is_lean(const Shape& shape, u64 step) {
  return shape.method == Method::free_message && shape.batch * shape.directions == 1 &&
         shape.schedule != Schedule::decaying && !is_learning(shape, step) &&
         shape.power != Power::general && !shape.softplus && !shape.probes_inside &&
         (shape.domain == Domain::box || shape.domain == Domain::free);
}

/// One lean step, for all members of a crew.
template <class R>
struct FusedCall {
  const Advance<typename R::Scalar>* order;
  Member<R>* members;
  int size;
  const Tape<R>* tapes;  // W1, W2
  const R* normals;
  R* probe;
  u64 step;
};

template <class Model, class R>
class FusedStep {
 public:
  static void run(const void* erased) {
    const auto& call = *static_cast<const FusedCall<R>*>(erased);
    if constexpr (kBoxApart) {
      if (call.order->shape.domain == Domain::box) return step_members<true>(call);
    }
    step_members<false>(call);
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

  template <bool kReplay, class Scratch, class Function>
  FM_DEVICE static void with_chain(const FusedCall<R>& call, const Shape& shape, Member<R>& member,
                                   R* costs, Scratch& gradient, Scratch& probe, Function f) {
    const Team team{shape.dimension};
    Oracle<kReplay> oracle{call, member.parameters, team, costs};
    Chain<R, Team, Oracle<kReplay>, State<R, R*>, Scratch> chain{
        shape, call.order->lower, call.order->upper, team, oracle, member.state, gradient, probe};
    f(chain);
  }

  template <bool kSurelyBox>
  FM_KERNEL static void step_members(const FusedCall<R>& original) {
    // Restating what is_lean knows as constants lets the compiler drop the loops and branches on
    // it.
    FusedCall<R> call = original;
    Shape shape = call.order->shape;
    shape.method = Method::free_message;
    shape.batch = shape.directions = 1;
    shape.schedule = Schedule::constant;
    shape.softplus = shape.probes_inside = false;
    shape.power = shape.power == Power::two ? Power::two : Power::one;
    shape.domain =
        kSurelyBox || (!kBoxApart && shape.domain == Domain::box) ? Domain::box : Domain::free;

    const auto step = [&](auto& chain) { take_step<FreeMessage>(chain, call.step); };
    if constexpr (kInRegisters) {
      // All evaluations come before all updates, and each loop drops the other's half as dead code.
      // The members then overlap in the processor, and what the cost makes of the noise alone is
      // computed once.
      R costs[kMaxCrew][4];
      for (int m = 0; m < call.size; ++m) {
        Array<R, Model::kDimension> gradient, probe;
        with_chain<false>(call, shape, call.members[m], costs[m], gradient, probe,
                          [&](auto& chain) {
                            clear_gradient(chain);
                            sum_minibatch<FreeMessage>(chain, call.step);
                          });
      }
      for (int m = 0; m < call.size; ++m) {
        Array<R, Model::kDimension> gradient, probe;
        with_chain<true>(call, shape, call.members[m], costs[m], gradient, probe, step);
      }
    } else {
      for (int m = 0; m < call.size; ++m) {
        R costs[4];
        Member<R>& member = call.members[m];
        with_chain<false>(call, shape, member, costs, member.gradient, call.probe, step);
      }
    }
  }
};

}  // namespace freemessage::detail

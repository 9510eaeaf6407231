// The only CPU code that depends on the cost, and so all that a user's cost has to compile.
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
struct Evaluation {
  const Tape<R>* tape;
  const R* parameters;
  int dimension;
  int lanes;  // that hold a chain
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

/// Reads `values[i]` after checking i.
template <class Read>
struct Checked {
  const char* what;
  int size;
  Read read;
  FM_DEVICE auto operator[](int i) const {
    if (i < 0 || i >= size) throw OutOfRange{what, i, size};
    return read(i);
  }
};
template <class Read>
FM_DEVICE Checked<Read> checked(const char* what, int size, Read read) {
  return {what, size, read};
}

template <class Model, class R>
struct CostKernels {
  using T = typename R::Scalar;
  using Team = Solo<Model::kDimension>;

  static constexpr bool kInRegisters = Model::kDimension > 0 && Model::kDimension <= 16;

  // A branch on the domain passes x through the stack. A copy of the step for the box saves a few
  // percent, which is not worth doubling the wait for a cost that is compiled at run time.
#ifdef FM_COMPILED_AT_RUN_TIME
  static constexpr bool kBoxApart = false;
#else
  static constexpr bool kBoxApart = kInRegisters;
#endif

  struct CheckedStream : StreamSource<Lanes<double, 1>, T> {
    using Stream = StreamSource<Lanes<double, 1>, T>;
    using Stream::Stream;
    auto row() {
      if (this->columns() == 0) throw OutOfRange{"row", 0, 0};
      return checked("row", this->columns(), [values = Stream::row()](int i) { return values[i]; });
    }
  };

  static T lane_value(const Evaluation<R>& e, const R* x, int lane) {
    using One = Lanes<T, 1>;
    const Tape<R>& tape = *e.tape;
    const Address<1> at{tape.at.step, tape.at.slot.lane(lane), tape.at.replicate.lane(lane)};
    const auto point = checked("x", e.dimension, [&](int i) { return One(x[i].lane(lane)); });
    const auto parameters = checked("parameters", kMaxParameters,
                                    [&](int k) { return One(e.parameters[k].lane(lane)); });
    const CheckedStream source({tape.key, at, tape.side, tape.table, kAnyRow});
    return Model::template value<One>(Team{e.dimension}, parameters, point, source).lane(0);
  }

  FM_KERNEL static void value(const void* evaluation, const void* point, void* out) {
    const auto& e = *static_cast<const Evaluation<R>*>(evaluation);
    const auto* x = static_cast<const R*>(point);
    R& result = *static_cast<R*>(out);
    if constexpr (Model::kGeneric) {
      result = Model::template value<R>(Team{e.dimension}, e.parameters, x, TapeSource(*e.tape));
    } else {
      result = not_a_number<R>();
      for (int lane = 0; lane < e.lanes; ++lane) {
        // A failed chain's x is NaN, which could send the user's loops anywhere.
        if (!__builtin_isnan(x[0].lane(lane))) result.set_lane(lane, lane_value(e, x, lane));
      }
    }
  }

  FM_KERNEL static void gradient(const void* evaluation, const void* point, void* out,
                                 void* slopes) {
    const auto& e = *static_cast<const Evaluation<R>*>(evaluation);
    *static_cast<R*>(out) = Model::template gradient<R>(
        Team{e.dimension}, e.parameters, static_cast<const R*>(point), TapeSource(*e.tape),
        [&](int i, const R& slope) { static_cast<R*>(slopes)[i] = slope; });
  }

  struct InlineOracle {
    const FusedCall<R>& call;
    const R* parameters;
    Team team;
    FM_DEVICE void draw_samples(u64 /*step*/, int /*b*/) const {}
    FM_DEVICE const R* directions(u64 /*step*/, int /*slot*/) const { return call.normals; }
    template <class Vector>
    FM_DEVICE R value(const Vector& x, int side) const {
      return Model::template value<R>(team, parameters, x, TapeSource(call.tapes[side]));
    }
  };

  template <class Scratch>
  FM_DEVICE static void step_member(const FusedCall<R>& call, const Shape& shape, Member<R>& member,
                                    Scratch& gradient, Scratch& probe) {
    const Team team{shape.dimension};
    InlineOracle oracle{call, member.parameters, team};
    Chain<R, Team, InlineOracle, State<R, R*>, Scratch> chain{
        shape, call.order->lower, call.order->upper, team, oracle, member.state, gradient, probe};
    take_step<FreeMessage>(chain, call.step);
  }

  static void fused_step(const void* erased) {
    const auto& call = *static_cast<const FusedCall<R>*>(erased);
    if constexpr (kBoxApart) {
      if (call.order->shape.domain == Domain::box) return step_members<true>(call);
    }
    step_members<false>(call);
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
    for (int m = 0; m < call.size; ++m) {
      if constexpr (kInRegisters) {
        Array<R, Model::kDimension> gradient, probe;
        step_member(call, shape, call.members[m], gradient, probe);
      } else {
        step_member(call, shape, call.members[m], call.members[m].gradient, call.probe);
      }
    }
  }

  template <bool kGradient, bool kFused>
  static constexpr CpuCost::Entries table() {
    CpuCost::Entries entries{value, nullptr, nullptr};
    if constexpr (Model::kGeneric && kGradient) entries.gradient = gradient;
    if constexpr (Model::kGeneric && kFused && R::kWidth > 1) entries.fused_step = fused_step;
    return entries;
  }
};

template <class Model, int W>
struct CostDescription {
  using Prototype = typename Model::Prototype;
  using One = Lanes<double, 1>;

  FM_KERNEL static CostFacts facts() {
    CostFacts facts{"", {}, 0, Model::kDimension, Model::kGeneric};
    if constexpr (requires { Prototype::fm_parameter_names(); })
      facts.parameter_names = Prototype::fm_parameter_names();
    Prototype cost{};
    each_parameter(cost, [&](const auto& member) {
      if (facts.parameters == kMaxParameters)
        throw OutOfRange{"parameters", kMaxParameters, kMaxParameters};
      facts.defaults[facts.parameters++] = One(member).lane(0);
    });
    return facts;
  }

  struct CountingSource {
    using Real = One;
    Appetite* appetite;
    int width;
    One normal() const { return ++appetite->normals, One(0); }
    Words<1> word() const { return ++appetite->words, Words<1>(1U << 31); }
    auto row() const {
      if (width == 0) throw OutOfRange{"row", 0, 0};
      ++appetite->rows;
      return checked("row", width, [](int) { return One(1); });
    }
    int columns() const { return width; }
  };

  /// Evaluates a generic cost once, to count its draws and check its indices.
  FM_KERNEL static Appetite rehearse(int dimension, int columns) {
    Appetite appetite{};
    if constexpr (Model::kGeneric) {
      const CostFacts cost = facts();
      const auto parameters =
          checked("parameters", cost.parameters, [&](int k) { return One(cost.defaults[k]); });
      const auto x = checked("x", dimension, [](int) { return One(1); });
      Model::template value<One>(Solo<0>{dimension}, parameters, x,
                                 CountingSource{&appetite, columns});
    }
    return appetite;
  }
};

template <class Model, int W = FM_WIDTH, CostParts kParts = CostParts{}>
constexpr CpuCost cpu_cost() {
  CpuCost cost{W, CostDescription<Model, W>::facts, CostDescription<Model, W>::rehearse, {}, {}};
  if constexpr (kParts.f32)
    cost.f32 = CostKernels<Model, Lanes<float, W>>::template table<kParts.gradient, kParts.fused>();
  cost.f64 = CostKernels<Model, Lanes<double, W>>::template table < kParts.f64 && kParts.gradient,
  kParts.f64 && kParts.fused > ();
  return cost;
}

}  // namespace freemessage::detail

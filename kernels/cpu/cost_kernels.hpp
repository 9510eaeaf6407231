// A cost's entries for the CPU: all that has to be compiled for a user's cost before it can run.
#pragma once

#include "freemessage/kernels/cpu/tape.hpp"

namespace freemessage::detail {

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

  using Stream = StreamSource<Lanes<double, 1>, SampleAddress<T>>;
  struct CheckedStream : Stream {
    using Stream::Stream;
    auto row() {
      if (this->columns() == 0) throw OutOfRange{"row", 0, 0};
      return checked("row", this->columns(), [values = Stream::row()](int i) { return values[i]; });
    }
  };

  static T lane_value(const Evaluation<R>& e, const R* x, int lane) {
    using One = Lanes<T, 1>;
    const Tape<R>& tape = *e.tape;
    const auto& all = tape.place;
    const SamplePlace<1> place{
        all.key,   all.phase, all.step, all.replicate.lane(lane), tape.slots.lane(lane),
        all.batch, all.side};
    const auto point = checked("x", e.dimension, [&](int i) { return One(x[i].lane(lane)); });
    const auto parameters = checked("parameters", kMaxParameters,
                                    [&](int k) { return One(e.parameters[k].lane(lane)); });
    const CheckedStream source({tape.sampler, place, tape.table, kAnyRow});
    return Model::template value<One>(Team{e.dimension}, parameters, point, source,
                                      [&](int k, const One& output) {
                                        if (e.outputs != nullptr)
                                          e.outputs[k].set_lane(lane, output.lane(0));
                                      })
        .lane(0);
  }

  FM_KERNEL static void value(const void* evaluation, const void* point, void* out) {
    const auto& e = *static_cast<const Evaluation<R>*>(evaluation);
    const auto* x = static_cast<const R*>(point);
    R& result = *static_cast<R*>(out);
    if constexpr (Model::kGeneric) {
      result = Model::template value<R>(Team{e.dimension}, e.parameters, x, TapeSource(*e.tape),
                                        [&](int k, const R& output) {
                                          if (e.outputs != nullptr) e.outputs[k] = output;
                                        });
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

  template <bool kValue, bool kGradient>
  static constexpr CpuCost::Entries table() {
    CpuCost::Entries entries{};
    if constexpr (kValue) entries.value = value;
    if constexpr (Model::kGeneric && kGradient) entries.gradient = gradient;
    return entries;
  }
};

template <class Model, int W>
struct CostDescription {
  using Prototype = typename Model::Prototype;
  using One = Lanes<double, 1>;
  /// The tracer knows its cost's draws and indices, so that cost needs no rehearsal.
  static constexpr bool kIsTraced = requires { Prototype::fm_traced; };

  FM_KERNEL static CostFacts facts() {
    CostFacts facts{"", {}, 0, Model::kDimension, Model::kGeneric, ""};
    if constexpr (kIsTraced) {
      facts.constants = Prototype::fm_traced.constants;
      facts.operations = Prototype::fm_traced.operations;
      facts.takes_bundles = Prototype::fm_traced.takes_bundles;
      facts.matrices = Prototype::fm_traced.matrices;
    }
    if constexpr (Model::kOutputs > 0) facts.output_names = Prototype::fm_output_names();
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
    DrawCounts* draw_counts;
    int width;
    bool* loses_slope;
    One normal() const { return ++draw_counts->normals, One(0); }
    Words<1> word() const { return ++draw_counts->words, Words<1>(1U << 31); }
    auto row() const {
      if (width == 0) throw OutOfRange{"row", 0, 0};
      ++draw_counts->rows;
      return checked("row", width, [](int) { return One(1); });
    }
    int columns() const { return width; }
    void lose_slope(const One& slope) const { *loses_slope = *loses_slope || any(!(slope == 0)); }
  };

  /// Evaluates a generic cost once, to count its draws and check its indices.
  FM_KERNEL static DrawCounts rehearse(int dimension, int columns) {
    DrawCounts draw_counts{};
    if constexpr (kIsTraced) {
      if (columns < Prototype::fm_traced.columns)
        throw OutOfRange{"row", Prototype::fm_traced.columns - 1, columns};
      draw_counts = Prototype::fm_traced.draw_counts;
    } else if constexpr (Model::kGeneric) {
      const CostFacts cost = facts();
      const auto parameters =
          checked("parameters", cost.parameters, [&](int k) { return One(cost.defaults[k]); });
      const auto x = checked("x", dimension, [](int) { return One(1); });
      Model::template value<One>(Solo<0>{dimension}, parameters, x,
                                 CountingSource{&draw_counts, columns, nullptr});
    }
    return draw_counts;
  }

  FM_KERNEL static bool loses_slope(int dimension, int columns) {
    bool loses = false;
    if constexpr (kIsTraced) {
      loses = Prototype::fm_traced.loses_slope;
    } else {
      const CostFacts cost = facts();
      DrawCounts draw_counts{};
      // The coordinates and their slopes all differ, so that no difference of them cancels.
      const auto x = [](int i) { return Dual<One>(1 + 1.0 / (i + 2), sqrt(One(i + 2))); };
      call_cost<typename Model::template Cost<Dual<One>>, Dual<One>>(
          Solo<0>{dimension},
          checked("parameters", cost.parameters, [&](int k) { return One(cost.defaults[k]); }), x,
          CountingSource{&draw_counts, columns, &loses});
    }
    return loses;
  }
};

template <class Model, int W = FM_WIDTH, CostParts kParts = CostParts{}>
constexpr CpuCost cpu_cost() {
  CpuCost cost{W, CostDescription<Model, W>::facts, nullptr, nullptr, {}, {}};
  if constexpr (kParts.value) cost.rehearse = CostDescription<Model, W>::rehearse;
  if constexpr (Model::kGeneric && kParts.gradient && !requires { Model::Prototype::kOwnGradient; })
    cost.loses_slope = CostDescription<Model, W>::loses_slope;
  if constexpr (kParts.f32)
    cost.f32 = CostKernels<Model, Lanes<float, W>>::template table<kParts.value, kParts.gradient>();
  constexpr bool kF64Gradient = kParts.f64 && kParts.gradient;
  cost.f64 = CostKernels<Model, Lanes<double, W>>::template table<kParts.value, kF64Gradient>();
  return cost;
}

}  // namespace freemessage::detail

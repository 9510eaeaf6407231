// A cost's entries for many variables. Each has its own things in the lanes, and all give the bits
// of the usual entry. They are compiled one by one, when a run needs them.
#pragma once

#include "freemessage/detail/bundle.hpp"
#include "freemessage/kernels/cpu/cost_kernels.hpp"

namespace freemessage::detail {

template <class Model, class T>
struct WideCost {
  using R = Lanes<T, FM_WIDTH>;
  using Team = Solo<Model::kDimension>;

  /// Points, each on kBundled samples. There is an evaluation and a value for each sample.
  FM_KERNEL static void bundle(const void* evaluations, const void* x, void* values) {
    const auto* e = static_cast<const Evaluation<R>*>(evaluations);
    using Source = TapeSource<Tape<R>>;
    static_assert(kBundled == 4);
    const BundleSource<Source> source{
        {Source(*e[0].tape), Source(*e[1].tape), Source(*e[2].tape), Source(*e[3].tape)}};
    *static_cast<Bundle<R>*>(values) = Model::template value<Bundle<R>>(
        Team{e->dimension}, e->parameters, static_cast<const R*>(x), source);
  }

  /// Directions of low rank, which share the centre's weights.
  FM_KERNEL static void low_rank(const void* evaluation, const void* point, void* value) {
    const auto& e = *static_cast<const Evaluation<R>*>(evaluation);
    *static_cast<R*>(value) = Model::template value<R>(
        Team{e.dimension}, e.parameters, *static_cast<const LowRankPoint<R, T, const R*>*>(point),
        TapeSource(*e.tape), [&](int k, const R& output) { e.outputs[k] = output; });
  }

  /// The columns of its products. It needs one copy of x, where the others need one for each lane.
  FM_KERNEL static void alone(const void* evaluation, const void* x, void* values) {
    using One = Lanes<T, 1>;
    const auto& e = *static_cast<const LoneEvaluation<T>*>(evaluation);
    const Shape& shape = *e.shape;
    const Key key(shape.seed);
    const SampleAddress<T> sample{
        shape.sampler,
        {&key, shape.phase, e.step, e.replicate, e.slot, static_cast<u32>(shape.batch), 0},
        e.table,
        e.forced_row};
    const auto parameters =
        checked("parameters", shape.parameters, [&](int k) { return One(e.parameters[k]); });
    T* out = static_cast<T*>(values);
    const auto value = [&](const auto& point, const auto& source) {
      return Model::template value<One>(Team{shape.dimension}, parameters, point, source,
                                        [&](int k, const One& each) { out[1 + k] = each.lane(0); });
    };
    const auto read = [x](int i) { return One(static_cast<const T*>(x)[i]); };
    if constexpr (Model::kGeneric)
      *out = value(Unchecked<decltype(read)>{read}, StreamSource<One, SampleAddress<T>>(sample))
                 .lane(0);
    else
      *out = value(checked("x", shape.dimension, read),
                   typename CostKernels<Model, R>::CheckedStream(sample))
                 .lane(0);
  }

 private:
  template <class Read>
  struct Unchecked {
    Read read;
    FM_DEVICE auto operator[](int i) const { return read(i); }
  };
};

}  // namespace freemessage::detail

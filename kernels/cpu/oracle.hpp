// Evaluates the cost through its table of functions, so that minibatches, the other methods and
// scoring are compiled once for all costs.
#pragma once

#include "freemessage/kernels/cpu/draws.hpp"

namespace freemessage::detail {

FM_DEVICE void throw_if_stopped(const CpuContext& context) {
  if (__atomic_load_n(context.stop, __ATOMIC_RELAXED) != 0) throw Stopped{};
}

/// The caller draws; the oracle reads what was drawn.
template <class R>
struct TableOracle {
  using T = typename R::Scalar;
  const CpuContext* context;
  const Draws<R>* draws;
  const R* parameters;
  int dimension;
  Pack pack;
  int exchanged;  // evaluations so far in this step, when the cost lives elsewhere

  const R* directions(u64 /*step*/, int /*slot*/) const { return draws->directions(); }

  FM_DEVICE R value(const R* x, int side) {
    if (context->exchange != nullptr) return exchange(x, side);
    throw_if_stopped(*context);
    const Evaluation<R> evaluation{draws->tapes() + side, parameters, dimension, pack.count};
    R result;
    entries<T>(*context->cost).value(&evaluation, x, &result);
    return result;
  }

  FM_DEVICE R gradient(const R* x, int side, R* out) const {
    throw_if_stopped(*context);
    const Evaluation<R> evaluation{draws->tapes() + side, parameters, dimension, pack.count};
    R result;
    entries<T>(*context->cost).gradient(&evaluation, x, &result, out);
    return result;
  }

  FM_KERNEL R exchange(const R* x, int side) {
    const Exchange& other = *context->exchange;
    const auto* words = draws->tapes()[side].words;
    const i64 stride = other.per_chain;
    const i64 first = pack.first * stride + exchanged++;
    Array<T, R::kWidth> costs{};
    if (other.telling) {
      for (int lane = 0; lane < pack.count; ++lane)
        costs[lane] = static_cast<T>(other.costs[first + lane * stride]);
    } else {
      const auto high = bit_cast<Array<u32, R::kWidth>>(words[0]);
      const auto low = bit_cast<Array<u32, R::kWidth>>(words[1]);
      for (int lane = 0; lane < pack.count; ++lane)
        other.seeds[first + lane * stride] = u64{high[lane]} << 32 | low[lane];
      store_rows(x, dimension, pack.count, other.points + first * dimension, stride * dimension);
    }
    return bit_cast<R>(costs);
  }
};

template <class R>
using TableChain = Chain<R, Solo<0>, TableOracle<R>, State<R, R*>, R*>;

FM_DEVICE int direction_normals(const Shape& shape) {
  return shape.method == Method::free_message ? 2 * shape.dimension + 1 : 0;
}

}  // namespace freemessage::detail

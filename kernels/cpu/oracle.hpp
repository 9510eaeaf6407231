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
    R result = 0;
    for (int lane = 0; lane < pack.count; ++lane) {
      const u64 row = static_cast<u64>(pack.first + lane) * other.per_chain + exchanged;
      if (other.costs != nullptr) {
        result.set_lane(lane, static_cast<T>(other.costs[row]));
      } else {
        other.seeds[row] = u64{words[0].lane(lane)} << 32 | words[1].lane(lane);
        for (int i = 0; i < dimension; ++i) other.points[row * dimension + i] = x[i].lane(lane);
      }
    }
    ++exchanged;
    return result;
  }
};

template <class R>
using TableChain = Chain<R, Solo<0>, TableOracle<R>, State<R, R*>, R*>;

FM_DEVICE int direction_normals(const Shape& shape) {
  return shape.method == Method::free_message ? 2 * shape.dimension + 1 : 0;
}

}  // namespace freemessage::detail

// Evaluates the cost through its table of functions, so that minibatches, the other methods and
// scoring are compiled once for all costs.
#pragma once

#include "freemessage/detail/step.hpp"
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
  R* outputs;
  R* noted = nullptr;  // with ItemCosts: those of the items in the lanes, in the order of the calls

  const R& output(int k) const { return outputs[k]; }

  const R* directions(u64 /*step*/, int /*slot*/) const { return draws->directions(); }

  FM_DEVICE R value(const R* x, int side) {
    if (context->exchange != nullptr) return exchange(x, side);
    throw_if_stopped(*context);
    if (noted != nullptr && context->item_costs->are_known) return noted[exchanged++];
    const Evaluation<R> evaluation{draws->tapes() + side, parameters, dimension, pack.count,
                                   outputs};
    R result;
    entries<T>(*context->cost).value(&evaluation, x, &result);
    if (noted != nullptr) noted[exchanged++] = result;
    return result;
  }

  FM_DEVICE R gradient(const R* x, int side, R* out) const {
    throw_if_stopped(*context);
    const Evaluation<R> evaluation{draws->tapes() + side, parameters, dimension, pack.count,
                                   outputs};
    R result;
    entries<T>(*context->cost).gradient(&evaluation, x, &result, out);
    return result;
  }

  void follow_own_rule(UpdateStep<R, Solo<0>, R*, R*>& step) const {
    entries<T> (*context->update)(&step);
  }

  FM_KERNEL R exchange(const R* x, int side) {
    const Exchange& other = *context->exchange;
    const auto* words = draws->tapes()[side].words;
    const i64 stride = other.per_chain;
    const i64 first = pack.first * stride + exchanged++;
    Array<T, R::kWidth> costs{};
    if (other.telling) {
      for (int k = other.outputs; k >= 0; --k) {
        for (int lane = 0; lane < pack.count; ++lane)
          costs[lane] =
              static_cast<T>(other.costs[(first + lane * stride) * (1 + other.outputs) + k]);
        if (k > 0) outputs[k - 1] = bit_cast<R>(costs);
      }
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

struct TableParts : AnyParts {
  static constexpr bool kInlined = false;
};

template <class R>
using TableChain = Chain<TableParts, R, Solo<0>, TableOracle<R>, R*>;

/// Out of line, so that the kernels for crews and for wide minibatches share one copy.
template <class Rule, class R>
FM_KERNEL void finish_in_lanes(TableChain<R>& chain, const Sums<R>& sums, u64 step) {
  finish_step<Rule>(chain, sums, step);
}

}  // namespace freemessage::detail

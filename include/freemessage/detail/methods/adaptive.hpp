// A zeroth-order method of our own. The risk is known, so only F is differenced, and along the
// axes: d + 1 evaluations then give a sample's whole gradient, with no noise from the directions.
//
//   G = importance(F(x, W)) (F(x + mu U, W) - F(x, W)) / mu U
#pragma once

#include "freemessage/detail/descent.hpp"

namespace freemessage::detail {

struct Adaptive : Descent {
  static constexpr Method kId{3};
  static constexpr char kNames[] = "adaptive";
  static constexpr bool kAnyRisk = true, kAlwaysLearns = true, kFillsLanes = true;

  FM_DEVICE static constexpr int usual_directions(int dimension) {
    return dimension < 64 ? dimension : 64;
  }
  FM_DEVICE static constexpr u64 evaluations(const Shape& shape) {
    return static_cast<u64>(shape.batch) * (shape.directions + 1);
  }
  static void configure(auto& setup) {
    setup.read_batch();
    setup.read_probes(usual_directions(setup.shape.dimension));
  }

  template <class Real>
  struct Base {
    Real f, importance;
    Real cost, tail, weight;  // what the risk observed
  };

  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static Base<Real> base(Chain& chain, u64 /*step*/) {
    const Real f = chain.value(chain.state.x, 0);
    return chain.with_risk([&](auto risk) -> Base<Real> {
      const Sums<Real> seen = risk.observe(chain, f);
      return {f, risk.importance(chain, seen), seen.cost, seen.tail, seen.weight};
    });
  }

  template <class Chain, class Real>
  FM_DEVICE static Sums<Real> term(Chain& chain, const Base<Real>& base, u64 step, auto slot) {
    using T = typename Chain::T;
    const int d = chain.team.size();
    // The axes take turns, and each round flips their sign so that the bias of order mu cancels.
    const u64 first_turn = step * chain.shape.items() % (2 * d);
    const auto turn =
        at_slots<Real>(slot, [&](int n) { return static_cast<int>(first_turn + n) % (2 * d); });
    const auto axis = select(turn < d, turn, turn - d);
    const auto sign = select(turn < d, T{1}, T{-1});
    const auto level = chain.shape.keeps_total ? sign / static_cast<T>(d) : 0;
    const auto u = [&](int i) { return Real(select(axis == i, sign - level, -level)); };

    const Real f = chain.value_along(u, 0);
    const Real slope = (f - base.f) * chain.state.rates.inverse_mu;
    const Real along = chain.unless_missing(base.importance * slope * d);
    chain.team.each([&](int i) { chain.gradient[i] += along * u(i); });
    return {.cost = base.cost,
            .tail = base.tail,
            .weight = base.weight,
            .at_iterate = base.f,
            .at_probe = f};
  }
};
FM_REGISTER(Adaptive);

}  // namespace freemessage::detail

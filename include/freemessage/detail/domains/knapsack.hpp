// The continuous quadratic knapsack, for domains whose geometry starts with lower and upper bounds.
#pragma once

#include "freemessage/math.hpp"

namespace freemessage::detail {

/// Coordinate i of a point, within its bounds. A NaN stays a NaN.
template <class Real>
FM_DEVICE Real clamped(const auto& chain, int i, const Real& value) {
  return min(Real(chain.geometry[chain.team.size() + i]), max(Real(chain.geometry[i]), value));
}

/// The s from `low` to `high` at which sum along(i) (clamped(v[i] - s along(i)) - origin(i)) comes
/// nearest to `target`. Lanes that are not `going` get 0.
///
/// Bitran and Hax's method: solve as if the coordinates in doubt had no bounds, and narrow the
/// bracket by how they overshoot. Each round settles at least one of them.
template <class Real>
FM_DEVICE Real find_shift(const auto& chain, const auto& v, auto along, auto origin,
                          const Real& target, Real low, Real high, typename Real::Truth going) {
  const auto* lower = chain.geometry;
  const auto* upper = lower + chain.team.size();
  // The sum of term(i, along, free), where a coordinate is free unless one bound holds it all
  // along.
  const auto sum = [&](auto term) {
    return chain.team.template sum<Real>([&](int i, const Real& total) {
      const Real a = along(i), first = v[i] - low * a, last = v[i] - high * a;
      return total + term(i, a, max(first, last) > lower[i] && min(first, last) < upper[i], first);
    });
  };
  Real shift = 0;
  FM_LOOP
  while (any(going)) {
    const Real slope = sum([](int, const Real& a, const auto& free, const Real&) {
      return select(free, a * a, Real(0));
    });
    const Real level = sum([&](int i, const Real& a, const auto& free, const Real& first) {
                         return a * (select(free, v[i], clamped(chain, i, first)) - origin(i));
                       }) -
                       target;
    const Real next =
        min(high, max(low, select(slope > 0, level / slope, select(level > 0, high, low))));
    const Real overshoot = sum([&](int i, const Real& a, const auto& free, const Real&) {
      const Real moved = v[i] - next * a;
      return select(free, a * (clamped(chain, i, moved) - moved), Real(0));
    });
    shift = select(going, next, shift);
    going = going && next > low && next < high && abs(overshoot) > 0;
    low = select(going && overshoot > 0, next, low);
    high = select(going && overshoot < 0, next, high);
  }
  return shift;
}

}  // namespace freemessage::detail

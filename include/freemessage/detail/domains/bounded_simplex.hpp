// lower <= x <= upper, with coordinates that add up to a total. Its geometry is lower, upper and
// each coordinate's extent.
#pragma once

#include "freemessage/detail/domains/knapsack.hpp"
#include "freemessage/detail/domains/simplex.hpp"

namespace freemessage::detail {

struct BoundedSimplex : Part {
  static constexpr Domain kId{4};
  static constexpr char kNames[] = "";
  static constexpr bool kSeparable = false;

  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static void project(const Chain& chain, auto& v) {
    const Real total = own<Simplex>(chain.settings).total;
    const Real far = 1 / Format<typename Real::Scalar>::kSmallest;
    auto going = far > 0;  // every lane
    FM_LOOP
    for (int round = 0; round < 2 && any(going); ++round) {
      const Real shift = find_shift(
          chain, v, [](int) { return Real(1); }, [](int) { return Real(0); }, total, -far, far,
          going);
      chain.team.each([&](int i) { v[i] = clamped(chain, i, v[i] - shift); });
      going = abs(shift) > 64 * (abs(total) + 1);  // so large that its rounding spoilt the total
    }
  }
};
FM_REGISTER(BoundedSimplex);

}  // namespace freemessage::detail

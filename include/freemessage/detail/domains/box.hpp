// lower <= x <= upper, where a bound may be infinite. Its geometry is lower, then upper.
#pragma once

#include "freemessage/detail/parts.hpp"
#include "freemessage/math.hpp"

namespace freemessage::detail {

struct Box : Part {
  static constexpr Domain kId{1};
  static constexpr char kNames[] = "box";
  static constexpr bool kSeparable = true;

  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static void project(const Chain& chain, auto& point) {
    const auto* lower = chain.geometry;
    const auto* upper = lower + chain.team.size();
    chain.team.each([&](int i) { point[i] = min(Real(upper[i]), max(Real(lower[i]), point[i])); });
  }

  static void configure(auto& setup) {
    auto& keys = setup.keys;
    const double bound = setup.usual.bound;
    if (bound == infinity<double>() && !setup.has_bounds())
      keys.refuse("domain.kind", "is \"box\", which needs domain.lower or domain.upper");
    setup.read_bounds(-bound, bound);
  }
};
FM_REGISTER(Box);

}  // namespace freemessage::detail

// lower <= x <= upper, where a bound may be infinite. Its geometry is lower, then upper.
#pragma once

#include "freemessage/detail/parts.hpp"
#include "freemessage/math.hpp"

namespace freemessage::detail {

struct Box : Part {
  static constexpr Domain kId{1};
  static constexpr char kNames[] = "box";
  static constexpr bool kSeparable = true, kKeepsTotal = false;

  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static void project(const Chain& chain, auto& point) {
    const auto* lower = chain.geometry;
    const auto* upper = lower + chain.team.size();
    chain.team.each([&](int i) { point[i] = min(Real(upper[i]), max(Real(lower[i]), point[i])); });
  }

  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static Real extent(const Chain& chain, int i) {
    return chain.geometry[chain.team.size() + i] - chain.geometry[i];
  }

  static void configure(auto& setup) {
    auto& keys = setup.keys;
    const double bound = setup.usual.bound;
    if (bound == infinity<double>() && !keys.has("domain.lower") && !keys.has("domain.upper"))
      keys.refuse("domain.kind", "is \"box\", which needs domain.lower or domain.upper");
    const int d = setup.shape.dimension;
    const auto lower = keys.numbers("domain.lower", d, -bound);
    const auto upper = keys.numbers("domain.upper", d, bound);
    double squares = 0;
    for (int i = 0; i < d; ++i) {
      const double width = upper[i] - lower[i];
      if (!(width >= 0)) {
        keys.refuse(keys.has("domain.lower") ? "domain.lower" : "domain.upper",
                    "leaves the box empty: coordinate {} runs from {} to {}", setup.names[i],
                    lower[i], upper[i]);
      }
      squares += width * width;
    }
    setup.diameter = sqrt(squares);
    setup.geometry = lower;
    setup.geometry.insert(setup.geometry.end(), upper.begin(), upper.end());
  }
};
FM_REGISTER(Box);

}  // namespace freemessage::detail

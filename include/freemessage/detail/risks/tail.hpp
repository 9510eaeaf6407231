// What a risk works with when a point is scored: see score.hpp.
#pragma once

namespace freemessage::detail {

/// Of all the scoring sample's costs.
template <class Real>
struct CostSummary {
  Real mean, highest, lowest;
};

/// A function of one cost whose mean decides the risk, and its derivative by that cost.
template <class Real>
struct Tail {
  Real value, slope;
};

}  // namespace freemessage::detail

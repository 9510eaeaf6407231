// What a risk works with when a point is scored: see score.hpp.
#pragma once

namespace freemessage::detail {

/// Of all the scoring sample's costs.
template <class Real>
struct CostSummary {
  Real mean, highest, lowest;
  Real quantile;  // at the risk's level, if it has one
};

/// A function of one cost whose mean decides the risk, and its derivative by that cost.
template <class Real>
struct Tail {
  Real value, slope;
};

/// The derivatives of phi by the mean cost, and by the mean of the Tail's value.
template <class Real>
struct Sensitivity {
  Real to_mean, to_tail;
};

}  // namespace freemessage::detail

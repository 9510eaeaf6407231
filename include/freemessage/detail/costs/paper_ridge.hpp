#pragma once

#include "freemessage/cost.hpp"

namespace freemessage::detail {

/// The paper's experiment: <h, truth - x>^2 / 2 + sigma/2 |x|^2 with h ~ N(0, I/4).
template <class Real>
struct PaperRidge {
  static constexpr int dimension = 7;
  Real sigma = 0.1;
  FM_PARAMETERS(sigma)

  FM_DEVICE Real operator()(const auto& x, auto& noise) const {
    constexpr double kTruth[] = {-0.4, -1, 1.7, 0.7, 2, -1.5, 1};
    // Kept apart from x, the target is the same in both evaluations of a difference, and is
    // computed once.
    Real twice_target = -0.0, twice_prediction = -0.0;
    FM_UNROLL
    for (int i = 0; i < dimension; ++i) {
      const Real h = noise.normal();
      twice_target = fma(h, kTruth[i], twice_target);
      twice_prediction = fma(h, x[i], twice_prediction);
    }
    const Real twice_residual = twice_target - twice_prediction;
    return fma(0.125 * twice_residual, twice_residual, 0.5 * sigma * x.squared_norm());
  }
};

}  // namespace freemessage::detail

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
    Real twice_residual = noise.normal() * (kTruth[0] - x[0]);
    FM_UNROLL
    for (int i = 1; i < dimension; ++i)
      twice_residual = fma(noise.normal(), kTruth[i] - x[i], twice_residual);
    return fma(0.125 * twice_residual, twice_residual, 0.5 * sigma * x.squared_norm());
  }
};

}  // namespace freemessage::detail

#pragma once

#include "freemessage/cost.hpp"

namespace freemessage::detail {

/// The paper's experiment: <h, truth - x>^2 / 2 + sigma/2 |x|^2 with h ~ N(0, I/4).
template <class Real>
struct PaperRidge {
  static constexpr int dimension = 7;
  static constexpr bool kOwnGradient = true;
  Real sigma = 0.1;
  FM_PARAMETERS(sigma)

  FM_DEVICE Real operator()(const auto& x, auto& noise) const {
    return cost_of(twice_residual(x, [&](int /*i*/) { return noise.normal(); }), sigma, x);
  }

  /// Spelt to round as dual numbers do, whose bits the stored results have.
  FM_DEVICE static Real gradient(const auto& team, const auto& parameters, const auto& x,
                                 auto& noise, auto store) {
    const Real sigma = parameters[0];
    Real twice_h[dimension];
    const Real twice = twice_residual(x, [&](int i) { return twice_h[i] = noise.normal(); });
    team.each([&](int i) {
      const Real slope = -twice_h[i], of_penalty = 0.5 * sigma * (x[i] + x[i]);
      store(i, fma(0.125 * slope, twice, fma(0.125 * twice, slope, of_penalty)));
    });
    return cost_of(twice, sigma, x);
  }

 private:
  FM_DEVICE static Real twice_residual(const auto& x, auto draw) {
    constexpr double kTruth[] = {-0.4, -1, 1.7, 0.7, 2, -1.5, 1};
    // Kept apart from x, the target is the same in both evaluations of a difference, and is
    // computed once.
    Real twice_target = -0.0, twice_prediction = -0.0;
    FM_UNROLL
    for (int i = 0; i < dimension; ++i) {
      const Real twice_h = draw(i);
      twice_target = fma(twice_h, kTruth[i], twice_target);
      twice_prediction = fma(twice_h, x[i], twice_prediction);
    }
    return twice_target - twice_prediction;
  }

  FM_DEVICE static Real cost_of(const Real& twice, const Real& sigma, const auto& x) {
    return fma(0.125 * twice, twice, 0.5 * sigma * x.squared_norm());
  }
};

}  // namespace freemessage::detail

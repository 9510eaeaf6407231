#pragma once

#include "freemessage/cost.hpp"

namespace freemessage::detail {

/// Loss::of(<h, x>, row) + sigma/2 |x|^2 for a data row that starts with the features h.
template <class Real, class Loss>
struct Linear {
  static constexpr bool kOwnGradient = true;
  Real sigma = 0;
  FM_PARAMETERS(sigma)

  FM_DEVICE Real operator()(const auto& x, auto& noise) const {
    const auto row = noise.row();
    return fma(0.5 * sigma, x.squared_norm(), Loss::of(x.dot(row), row[row.size() - 1]));
  }

  FM_DEVICE static Real gradient(const auto& team, const auto& parameters, const auto& x,
                                 auto& noise, auto store) {
    const Real sigma = parameters[0];
    const auto row = noise.row();
    const Dual<Real> loss = Loss::of(Dual<Real>(x.dot(row), 1), Dual<Real>(row[row.size() - 1]));
    team.each([&](int i) { store(i, fma(loss.slope, row[i], sigma * x[i])); });
    return fma(0.5 * sigma, x.squared_norm(), loss.value);
  }
};

}  // namespace freemessage::detail

// x >= 0, with coordinates that add up to a total.
#pragma once

#include "freemessage/detail/parts.hpp"
#include "freemessage/math.hpp"

namespace freemessage::detail {

struct Simplex : Part {
  static constexpr Domain kId{3};
  static constexpr char kNames[] = "simplex";
  static constexpr bool kSeparable = false;

  template <class Real>
  struct Settings {
    Real total;
  };

  /// Michelot's projection: raise a threshold until the coordinates above it exceed it by `total`.
  /// It needs no sort, and a lane that has converged stays as it is while its neighbours go on.
  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static void project(const Chain& chain, auto& v) {
    const auto& team = chain.team;
    const Real total = own<Simplex>(chain.settings).total;
    // With the largest coordinate at 0, the threshold lies in [-total, 0) after any step.
    const Real largest = team.largest(v);
    team.each([&](int i) { v[i] -= largest; });
    Real threshold = -total;
    for (bool rising = true; rising;) {
      const Real count = team.template sum<Real>(
          [&](int i, const Real& n) { return select(v[i] > threshold, n + 1, n); });
      const Real sum = team.template sum<Real>(
          [&](int i, const Real& s) { return select(v[i] > threshold, s + v[i], s); });
      const Real next = (sum - total) / count;
      rising = any(next > threshold);
      threshold = max(next, threshold);
    }
    team.each([&](int i) { v[i] = max(Real(0), v[i] - threshold); });
  }

  static void configure(auto& setup) {
    setup.diameter = own<Simplex>(setup.settings).total = setup.keys.number("domain.total");
    setup.shape.keeps_total = true;
  }
};
FM_REGISTER(Simplex);

}  // namespace freemessage::detail

#pragma once

#include "freemessage/math.hpp"

namespace freemessage::detail {

/// Michelot's projection on {v >= 0, sum v = total}: raise a threshold until the coordinates above
/// it exceed it by `total`. It needs no sort, and a lane that has converged stays as it is while
/// its neighbours go on.
template <class Real, class Team, class Vector>
FM_DEVICE void project_on_simplex(const Team& team, Vector& v, const Real& total) {
  // With the largest coordinate at 0, the threshold lies in [-total, 0) however long the step was.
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

}  // namespace freemessage::detail

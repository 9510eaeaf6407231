#pragma once

#include "freemessage/math.hpp"

namespace freemessage::detail {

/// A point whose distance overflows becomes NaN, and does not pass for the centre.
template <class Real, class Team, class Vector, class T>
FM_DEVICE void project_on_ball(const Team& team, Vector& v, const T* centre, const Real& radius) {
  const Real distance = sqrt(team.template sum<Real>([&](int i, const Real& total) {
    const Real offset = v[i] - centre[i];
    return fma(offset, offset, total);
  }));
  const Real shrink = fma(distance, Real(0), radius / distance);
  team.each([&](int i) {
    v[i] = select(distance > radius, fma(v[i] - centre[i], shrink, Real(centre[i])), v[i]);
  });
}

}  // namespace freemessage::detail

// What a finished generation says of the cost around its centre.
#pragma once

#include "freemessage/detail/methods/auto/prices.hpp"

namespace freemessage::detail {

/// All in the chain's unit, and along the frame's axes.
template <class Real>
struct Reading {
  Real slope_square = 0;  // |first differences|^2, without the domain's penalty
  Real bend_square = 0;   // |second differences|^2, likewise
  Real concave = 0;       // the part of bend_square that is negative: a jump, a step or noise
  Real flat = 0;          // the share of axes along which nothing changed at all
  Real largest = 0;       // rise
  Real worse = 0;         // how far the centre lies above the last one
  Real slope = 0;         // the length of the slope, with the penalty
  Real wanting = 0;       // the share of axes whose minimum lies beyond half their length
  typename Real::Truth repelled{};  // the penalty reverses the slope, though the centre is inside
};

/// Sets chain.gradient[j] to the square of the frame's extent along coordinate j.
template <class Chain, class Real, class Vector>
FM_DEVICE void measure_widths(Chain& chain, AutoState<Real, Vector>& now) {
  auto& widths = chain.gradient;
  chain.team.each([&](int j) { widths[j] = 0; });
  now.frame.each(chain.team.size(), [&](int /*i*/, int j, const Real& entry) {
    widths[j] = fma(entry, entry, widths[j]);
  });
}

/// The square of how far point k lies outside the domain, in widths of the frame. A probe is
/// evaluated at its projection and charged for this, so that the cost has a slope out there too.
template <class Chain, class Real, class Vector>
FM_OUT_OF_LINE Real trespass(Chain& chain, AutoState<Real, Vector>& now, int k) {
  const int d = chain.team.size();
  place_point(chain, now, k);
  chain.team.each([&](int j) { chain.gradient[d + j] = chain.probe[j]; });
  chain.project(chain.probe);
  return chain.team.template sum<Real>([&](int j, const Real& total) {
    const Real offset = chain.gradient[d + j] - chain.probe[j];
    return total + ratio(offset * offset, chain.gradient[j]);
  });
}

/// Also replaces each axis's two rises by its slope and its curvature. Needs measure_widths.
template <class Chain, class Real, class Vector>
FM_DEVICE Reading<Real> read_survey(Chain& chain, AutoState<Real, Vector>& now) {
  using T = typename Chain::T;
  constexpr double kRounding = sizeof(T) == 4 ? 1e-6 : 1e-13;
  const int d = chain.team.size();
  const T per_axis = T{1} / d, charge = native::sqrt(per_axis);
  auto& rises = now.survey.rises;
  const auto outside = [&](int k) {
    return chain.shape.probes_inside ? trespass(chain, now, k) : Real(0);
  };
  const Real at_centre = outside(2 * d);
  const Real level = ratio(abs(now.survey.cost), now.unit);
  Reading<Real> seen;
  Real agreement = 0;
  seen.worse = charge * (at_centre - outside(2 * d + 1)) - now.survey.back;
  chain.team.each([&](int i) {
    const Real ahead = rises[2 * i], behind = rises[2 * i + 1];
    const Real out_ahead = outside(2 * i), out_behind = outside(2 * i + 1);
    const Real bend = ahead + behind, slope = (ahead - behind) / (2 * now.reach);
    seen.slope_square = fma(slope, slope, seen.slope_square);
    seen.bend_square = fma(bend, bend, seen.bend_square);
    seen.largest = max(seen.largest, max(abs(ahead), abs(behind)));
    seen.flat += select(ahead == 0 && behind == 0, Real(1), Real(0));
    // A probe that the domain cut short makes a plain slope look concave.
    const auto concave = bend < -kRounding * (level + 16 * abs(ahead)) &&
                         (out_ahead + out_behind <= 1e-12 || max(ahead, behind) < 0);
    seen.concave += select(concave, bend * bend, Real(0));

    const Real g = slope + charge * (out_ahead - out_behind) / (2 * now.reach);
    const Real h =
        (bend + charge * (out_ahead + out_behind - 2 * at_centre)) / (now.reach * now.reach) +
        Prices(chain, now).curvature(i);
    seen.slope = fma(g, g, seen.slope);
    agreement = fma(g, slope, agreement);
    seen.wanting += select(0.999 * abs(g) >= 0.5 * h, Real(1), Real(0));
    rises[2 * i] = g;
    rises[2 * i + 1] = h;
  });
  seen.slope = sqrt(seen.slope);
  seen.repelled = agreement < 0 && at_centre <= 1e-12;
  seen.flat /= d;
  seen.wanting /= d;
  return seen;
}

}  // namespace freemessage::detail

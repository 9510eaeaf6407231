// What a chain of the `auto` method carries, and the frame of axes along which it probes.
#pragma once

#include "freemessage/detail/guarded.hpp"
#include "freemessage/detail/limit.hpp"
#include "freemessage/detail/sums.hpp"

namespace freemessage::detail {

/// Axis i is a vector in the user's units. A step of 1 along it is about as far as it pays to go.
template <class Vector>
struct Axes {
  Vector numbers;

  /// Calls `f(j, entry)` for each coordinate of axis i.
  FM_DEVICE void along(int d, int i, auto f) {
    FM_LOOP
    for (int j = 0; j < d; ++j) f(j, numbers[i * d + j]);
  }
  /// Calls `f(i, j, entry)` for every axis i.
  FM_DEVICE void each(int d, auto f) {
    FM_LOOP
    for (int i = 0; i < d; ++i) along(d, i, [&](int j, auto& entry) { f(i, j, entry); });
  }
};

/// Means over the samples of one generation. A "rise" is a point's cost over the centre's, as the
/// risk weighs it, and in the chain's unit.
template <class Real, class Vector>
struct Survey {
  Vector rises;                     // at the two probes of each axis
  Real back;                        // the rise at the last centre
  Real slope_square;                // |first differences|^2 of single samples
  Real bend, bend_square;           // |second differences| of single samples, and its square
  Real first, shift, shift_square;  // the first cost at the centre, and how later ones differ
  Real cost, tail, weight;          // what the risk observed
  Real present;                     // the share of samples that had a cost at the centre

  FM_DEVICE void numbers(auto field) {
    field("back", back);
    field("slope_square", slope_square);
    field("bend", bend);
    field("bend_square", bend_square);
    field("first", first);
    field("shift", shift);
    field("shift_square", shift_square);
    field("cost", cost);
    field("tail", tail);
    field("weight", weight);
    field("present", present);
  }
};

/// What a chain keeps for each stochastic constraint: see prices.hpp. Its values have the limit's
/// sign, so that they are all bounded from above.
enum LimitField : int {
  kCharge,     // what a unit of the value costs now
  kMeanPrice,  // the mean of that over the polish
  kPressure,   // the sum of the violations so far, as the logarithm of a factor on the charge
  kPull,       // running lengths of two slopes along the frame: the objective's, and the value's
  kSteepness,
  kLastViolation,
  kMeanViolation,  // with the weights of the chain's average
  kVariance,       // of one sample's value, around the bound
  kLocation,       // these three track the output as risks/threshold.hpp does
  kSpread,
  kQuantile,
  kSeenValue,  // from here on, means over the generation
  kSeenSquare,
  kSeenOutput,
  kSeenShift,  // of the output since the last centre
  kSeenSpread,
  kSeenWeight,
  kSeenSlopes,  // one for each axis, and then as many for the mean slope over the polish
};

template <class Real, class Vector>
struct AutoState {
  // These four follow from the step's number, so all lanes agree on them.
  Real generation, batch, taken;
  Real polished;  // generations since exploring ended

  Real unit;             // the usual rise over one axis; 0 until a probe has shown a difference
  Real largest_unit;     // so far; 0 until a generation has measured the unit
  Real noise;            // the variance of a generation's slope, in units
  Real bend_noise;       // that of its second differences, over their square
  Real reach;            // of the probes, in axes
  Real concave, curved;  // running energies of the second differences: the negative, and all
  Real streak;           // generations in a row in which every axis asked to be longer
  Real total_weight;     // of the average

  Axes<Vector> frame;
  Vector overhang;    // the centre minus x. It may lie outside the domain, which keeps x on a face.
  Vector last;        // the last centre that was accepted
  Vector last_slope;  // the direction of the slope there, along the axes
  Vector path;        // a running mean of the steps' slopes
  Vector average;
  Survey<Real, Vector> survey;
  Vector limits;  // [limit][LimitField]
  Vector pull;    // the slope of the objective without the charges, in this generation

  FM_DEVICE void fields(const Shape& shape, auto field) {
    const int d = shape.dimension;
    field("generation", generation);
    field("batch", batch);
    field("taken", taken);
    field("polished", polished);
    field("unit", unit);
    field("largest_unit", largest_unit);
    field("noise", noise);
    field("bend_noise", bend_noise);
    field("reach", reach);
    field("concave", concave);
    field("curved", curved);
    field("streak", streak);
    field("total_weight", total_weight);
    survey.numbers(field);
    field("rises", survey.rises, 2 * d);
    field("frame", frame.numbers, d * d);
    field("overhang", overhang, d);
    field("last", last, d);
    field("last_slope", last_slope, d);
    field("path", path, d);
    field("average", average, d);
    if (shape.limits == 0) return;
    field("limits", limits, shape.limits * (kSeenSlopes + 2 * d));
    field("pull", pull, d);
  }
};

/// Where a generation stands in the run. The chain explores first, with full steps in a frame that
/// adapts. Then it polishes: the frame only turns, steps shrink to nothing, and centres are
/// averaged.
template <class T>
struct Stage {
  bool explores;
  T progress;  // of the polish, from 0 to 1
  T length;    // of a step, in axes

  FM_DEVICE Stage(const Shape& shape, u64 first_step) {
    const T done = static_cast<T>(first_step) / static_cast<T>(shape.steps);
    const T share = exploring(shape);
    explores = done < share;
    progress = (done - share) / (1 - share);
    length = explores ? 1 : T(0.3) * (1 - progress);
  }

  /// The share of the steps that explore. A frame takes some 20 steps for each axis to settle, and
  /// a polish in an unsettled one is wasted, so a short run explores for longer.
  FM_DEVICE static T exploring(const Shape& shape) {
    const T needed = static_cast<T>(20 * shape.dimension) / static_cast<T>(shape.steps);
    return native::min(T(0.7), native::max(T(0.45), needed));
  }

  /// The samples of a generation. Few at first, while slopes stand out and the frame has much to
  /// learn; more as the chain comes down to the noise.
  FM_DEVICE static T batch(const Shape& shape, u64 first_step) {
    const auto steps = static_cast<T>(shape.steps);
    const auto usual = static_cast<T>(30 + 20 * shape.dimension) / (shape.tail_driven ? 3 : 1);
    const T patience = native::min(usual, T(0.2) * steps);
    const T wanted =
        2 + native::min(static_cast<T>(first_step), exploring(shape) * steps) / patience;
    return native::min(static_cast<T>(shape.steps - first_step),
                       native::floor(native::min(wanted, 2 * native::sqrt(steps))));
  }
};

// A step's points: 2i and 2i + 1 lie either side of the centre on axis i. Then come the centre and
// the last centre.

/// Puts point k in chain.probe, before its projection. It is NaN in a chain that has failed.
template <class Chain, class Real, class Vector>
FM_DEVICE void place_point(Chain& chain, AutoState<Real, Vector>& now, int k) {
  const int d = chain.team.size();
  const auto& x = chain.state.x;
  if (k == 2 * d + 1)
    return chain.team.each([&](int j) { chain.probe[j] = fma(x[j], Real(0), now.last[j]); });
  if (k == 2 * d) return chain.team.each([&](int j) { chain.probe[j] = x[j] + now.overhang[j]; });
  const Real reach = k % 2 == 0 ? now.reach : -now.reach;
  now.frame.along(d, k / 2, [&](int j, const Real& entry) {
    chain.probe[j] = fma(reach, entry, x[j] + now.overhang[j]);
  });
}

/// Rounds the whole coordinates of chain.probe up or down, with the chances that keep their means.
/// The mean cost then interpolates between whole points. All points of a step share the dither.
template <class Chain, class Real = typename Chain::Real>
FM_DEVICE void dither_probe(Chain& chain, u64 step) {
  // Passing the remainder on keeps a sum within its bounds.
  const bool carries = chain.shape.keeps_total || chain.shape.rows > 0;
  Real carry = -1;
  chain.team.each([&](int j) {
    if (!is_integer(chain.shape, chain.geometry, j)) return;
    if (!carries || any(carry == -1)) {
      // A Kronecker sequence whose stride is no multiple of the sampler's.
      const u64 stride = static_cast<u64>(3.141592653589793 * native::sqrt(j + 1.5) * 0x1p48) << 16;
      carry = 0.001 + 0.998 * static_cast<double>((step + 1) * stride >> 40) * 0x1p-24;
    }
    const Real below = floor(chain.probe[j]);
    carry += chain.probe[j] - below;
    const Real up = select(carry >= 1 && chain.probe[j] > below, Real(1), Real(0));
    carry -= up;
    chain.probe[j] = below + up;
  });
}

/// Keeps the axes in the plane of the domain's equalities.
template <class Chain, class Real, class Vector>
FM_DEVICE void flatten_frame(Chain& chain, AutoState<Real, Vector>& now) {
  const int d = chain.team.size();
  chain.team.each([&](int i) {
    const auto at = [&](int j) -> Real& { return now.frame.numbers[i * d + j]; };
    chain.with_domain([&](auto domain) { domain.flatten(chain, at); });
  });
}

}  // namespace freemessage::detail

// The end of a generation: take the last step back or take the next, and reshape the frame.
// docs/methods.md says how the constants were chosen.
#pragma once

#include "freemessage/detail/methods/auto/reading.hpp"
#include "freemessage/detail/methods/auto/survey.hpp"

namespace freemessage::detail {

template <class Chain, class Now>
class Generation {
  using Real = typename Chain::Real;
  using T = typename Chain::T;

 public:
  FM_DEVICE Generation(Chain& chain, Now& now, const Stage<T>& stage)
      : chain_(chain), now_(now), stage_(stage), d_(chain.team.size()) {}

  /// Returns as Chain::move_to does.
  FM_DEVICE Real conclude() {
    measure_widths(chain_, now_);
    seen_ = read_survey(chain_, now_);
    // A step that ended far above where it began has met a wall, or outrun the model.
    const double tolerance = stage_.explores ? 4 : 40;
    accepted_ =
        now_.generation == 0 ||
        seen_.worse <= select(now_.largest_unit > 0, tolerance * usual_rise(now_, stage_), Real(0));
    now_.generation += 1;
    probed_reach_ = now_.reach;
    measure_noise();
    const Real tracker_rate = follow_risk();
    if (chain_.shape.limits > 0)
      lost_ = Prices(chain_, now_).adjust(stage_, accepted_, tracker_rate);
    const Real escaped = move();
    adjust_reach();
    if (stage_.explores) reshape();
    keep(now_.unit, max(Real(Format<T>::kSmallest), now_.unit * scale_), now_.unit > 0);
    if (d_ > 1) turn();
    return escaped + select(accepted_, 0 * now_.survey.tail, Real(0));
  }

 private:
  static constexpr double kLongestPolish = 5;  // a slope of this many deviations gives a full step
  static constexpr double kAxisRate = 0.35;

  FM_DEVICE Real& slope(int i) const { return now_.survey.rises[2 * i]; }
  FM_DEVICE Real& curvature(int i) const { return now_.survey.rises[2 * i + 1]; }
  /// The slope over what normalises it. The step is this times the stage's length.
  FM_DEVICE Real step(int i) const { return slope(i) * inverse_norm_; }

  FM_DEVICE void keep(Real& field, const Real& value) const {
    field = select(accepted_, value, field);
  }
  FM_DEVICE void keep(Real& field, const Real& value, const typename Real::Truth& also) const {
    field = select(accepted_ && also, value, field);
  }
  FM_DEVICE void blend(Real& mean, double rate, const Real& value) const {
    keep(mean, fma(Real(rate), value - mean, mean));
  }

  /// Measures the next unit, as `scale_` times this one, and how much of the slope is noise.
  FM_DEVICE void measure_noise() {
    const auto& survey = now_.survey;
    const Real variance = select(
        now_.batch > 1, max(Real(0), survey.slope_square - seen_.slope_square) / (now_.batch - 1),
        now_.noise);
    // The largest rise stands in for the bends if their squares have underflowed.
    const Real size = max(sqrt(seen_.slope_square),
                          max(sqrt(seen_.bend_square), seen_.largest) / (6 * now_.reach));
    scale_ = 1;
    if (stage_.explores) {
      scale_ =
          sqrt(0.8 + 0.2 * min(size * size, Real(4))) * select(size < 0.25, Real(0.7), Real(1));
      // The unit falls at once when a wall is left behind, but not for want of a sample in the
      // tail.
      if (!chain_.shape.tail_driven)
        scale_ = min(scale_, 10 * max(size, sqrt(survey.slope_square)));
    }
    scale_ = select(size > 0, select(now_.largest_unit > 0, scale_, size), Real(1));
    keep(now_.largest_unit, max(now_.largest_unit, now_.unit * scale_));

    const Real steepness = seen_.slope / scale_;
    if (stage_.explores) blend(now_.noise, 0.08, min(variance / scale_ / scale_, Real(1e8)));
    // A slope within the noise gives a short step, so that steps are unbiased where it matters.
    const Real norm =
        max(stage_.explores ? steepness : steepness / kLongestPolish, sqrt(now_.noise));
    inverse_norm_ = ratio(Real(1), max(norm * scale_, Real(Format<T>::kSmallest)));
    if (!stage_.explores)
      blend(now_.noise, 0.01, min(steepness * steepness, 25 * now_.noise + 1e-9));
    const Real signal = ratio(seen_.slope * seen_.slope - variance, seen_.slope * seen_.slope);
    clarity_ = max(Real(0), signal) / (1 + 3 * now_.noise);
  }

  /// The trackers forget quickly while the chain travels, and over a 20th of the run after that.
  /// Returns their rate.
  FM_DEVICE Real follow_risk() {
    const auto& survey = now_.survey;
    Real rate = max(1 / now_.generation, 0.1 + 0.4 * clarity_);
    if (!stage_.explores) {
      now_.polished += 1;
      rate = max(20 * now_.batch / chain_.shape.steps, 2 / (now_.polished + 3));
    }
    const auto counts = accepted_ && survey.present > 0;
    rate = select(counts, min(rate, Real(1)), Real(0));
    const Sums<Real> means{.cost = survey.cost / survey.present,
                           .tail = survey.tail / survey.present,
                           .weight = survey.weight / survey.present};
    chain_.with_risk([&](auto risk) {
      risk.follow(chain_, means, rate, select(counts && now_.generation <= 2, Real(1), rate));
    });
    return rate;
  }

  FM_DEVICE Real move() {
    auto& next = chain_.probe;
    auto& x = chain_.state.x;
    auto& overhang = now_.overhang;
    chain_.team.each([&](int j) {
      keep(now_.last[j], x[j] + overhang[j]);
      next[j] = now_.last[j];
    });
    if (!stage_.explores) add_to_average();
    const Real length = select(accepted_, Real(-stage_.length), Real(0));
    now_.frame.each(d_, [&](int i, int j, const Real& entry) {
      next[j] = fma(length * step(i), entry, next[j]);
    });
    chain_.team.each([&](int j) { overhang[j] = next[j] = fma(x[j], Real(0), next[j]); });
    const Real escaped = chain_.move_to(next);
    // The centre stays within one width of the domain, so that some probes still reach inside.
    const Real outside = chain_.team.template sum<Real>([&](int j, const Real& total) {
      overhang[j] -= x[j];
      return total + ratio(overhang[j] * overhang[j], chain_.gradient[j]);
    });
    const Real shrink = 1 / sqrt(max(Real(1), outside));
    chain_.team.each([&](int j) { overhang[j] *= shrink; });
    return escaped;
  }

  /// Late centres count most, since narrow probes have less bias. Probes that have had to stay wide
  /// mean that noise matters more than bias, and then the weights are nearly even; but a tail
  /// keeps them wide by itself.
  FM_DEVICE void add_to_average() {
    const T t = stage_.progress, wide = chain_.shape.tail_driven ? t * t : native::sqrt(t);
    const Real weight = now_.batch * select(now_.reach > 0.5, Real(wide), Real(t * t));
    keep(now_.total_weight, now_.total_weight + weight);
    const Real share = ratio(weight, now_.total_weight);
    chain_.team.each([&](int j) {
      keep(now_.average[j], fma(share, now_.last[j] - now_.average[j], now_.average[j]));
    });
    Prices(chain_, now_).average(select(accepted_, share, Real(0)));
  }

  /// Near a smooth minimum no second difference is negative. Jumps, plateaus and noise that does
  /// not replay all make some so, and the probes widen until the bowl shows through them.
  FM_DEVICE void adjust_reach() {
    constexpr double kWidest = 8, kTolerated = 0.06;
    Real concave = seen_.concave;
    if (!stage_.explores) {  // what all samples agree on is the cost's true shape
      const Real scatter = max(Real(0), now_.survey.bend_square - seen_.bend_square);
      concave *= min(Real(1), ratio(3 * scatter, max(Real(1), now_.batch - 1) * seen_.bend_square));
    }
    const Real span = scale_ * now_.reach;
    const Real curved = seen_.bend_square + 0.1 * seen_.slope_square * now_.reach * now_.reach;
    blend(now_.concave, 0.07, concave / span / span);
    blend(now_.curved, 0.07, curved / span / span);
    Real rough = min(Real(0.5), ratio(now_.concave, now_.curved));
    if (stage_.explores) rough += select(lost_, Real(1), seen_.flat);
    const Real wanted = now_.reach * exp_apart(0.6 * (rough - kTolerated));
    keep(now_.reach, min(Real(kWidest), max(Real(0.5 * stage_.length), wanted)));
  }

  FM_DEVICE void reshape() {
    const auto& survey = now_.survey;
    const Real scatter = max(Real(0), survey.bend * survey.bend - seen_.bend_square);
    const Real noisy = min(Real(10), ratio(scatter, (now_.batch - 1) * seen_.bend_square));
    keep(now_.bend_noise, 0.8 * now_.bend_noise + 0.2 * noisy, seen_.bend_square > 0);
    // Noise of many units means rare, large losses. The generations between them show no curvature
    // along the very axes that meet them, and must not lengthen those.
    const Real trust = 1 / (1 + 0.2 * d_ * now_.bend_noise + 0.03 * now_.noise);  // in curvatures

    const auto misled = is_misled();
    Real growth = common_growth(trust, misled);
    growth *= dilate();
    growth = select(misled, min(growth, Real(1)), growth);
    // Probes so wide that the domain's penalty pushes the centre uphill would feed on themselves.
    growth = select(seen_.repelled, min(growth, Real(0.9)), growth);
    // Where probes differ far less than samples do, the frame has shrunk onto one sample's detail.
    const Real deviation = sqrt(max(Real(0), survey.shift_square - survey.shift * survey.shift));
    const Real least = 0.002 * min(ratio(now_.largest_unit, now_.unit), deviation) / scale_;
    growth = select(least > 1, max(growth, min(least, Real(100))), growth);

    growth = select(lost_, max(growth, Real(1.2)), growth);

    scale_axes(select(accepted_, growth, Real(0.85)),
               select(accepted_, kAxisRate * trust, Real(0)));
    const auto held_back = fit_domain();
    scale_ *= select(seen_.largest > 0, select(held_back, min(growth, Real(1)), growth), Real(1));
    chain_.team.each([&](int i) { keep(now_.last_slope[i], ratio(slope(i), seen_.slope)); });
  }

  /// Whether the last step went uphill, and yet the slope still points the same way. No convex cost
  /// does that under narrow probes; these reach back to a steep side, which pushes the centre away.
  FM_DEVICE typename Real::Truth is_misled() const {
    const Real agreement = chain_.team.template sum<Real>(
        [&](int i, const Real& total) { return fma(slope(i), now_.last_slope[i], total); });
    return seen_.worse > 0 && agreement > 0;
  }

  /// The frame grows if its axes stop short of their minima, or if the steps keep their direction.
  FM_DEVICE Real common_growth(const Real& trust, const typename Real::Truth& misled) {
    Real agreement = 0, square = 0;
    chain_.team.each([&](int i) {
      agreement = fma(step(i), now_.path[i], agreement);
      square = fma(step(i), step(i), square);
      // A path that has led into a wall, or uphill, must not go on asking for longer steps.
      now_.path[i] = select(accepted_ && !misled, 0.75 * now_.path[i] + 0.25 * step(i), Real(0));
    });
    now_.streak =
        select(accepted_ && seen_.wanting == 1 && agreement >= 0, now_.streak + 1, Real(0));
    // Noise alone should not shrink the frame. In many dimensions little else holds it back.
    const T bias = T(1.2) / native::max(30, d_);
    const Real rate = 0.15 * trust * (seen_.wanting - 0.7) + 0.5 * (agreement + bias * square);
    return exp_apart(rate * (1 + 0.05 * min(now_.streak, Real(30))));
  }

  /// Shor's dilation: the slope swings across a valley, so the frame narrows along its change. It
  /// finds kinks and walls, which second differences miss. Returns a growth that partly makes up.
  FM_DEVICE Real dilate() {
    auto& across = chain_.probe;
    const auto swing = [&](int i) { return ratio(slope(i), seen_.slope) - now_.last_slope[i]; };
    const Real square = chain_.team.template sum<Real>(
        [&](int i, const Real& total) { return fma(swing(i), swing(i), total); });
    const Real strength = select(now_.generation > 1, (d_ > 1 ? 0.2 : 0) * clarity_, Real(0));
    const Real kept = 1 / fma(strength, square, Real(1));
    chain_.team.each([&](int i) {
      across[i] = 0;
      chain_.gradient[i] = swing(i);
    });
    now_.frame.each(d_, [&](int i, int j, const Real& entry) {
      across[j] = fma(entry, chain_.gradient[i], across[j]);
    });
    const Real rate = -select(accepted_, strength * kept, ratio(Real(0.3), square));
    now_.frame.each(d_, [&](int i, int j, Real& entry) {
      entry = fma(rate * chain_.gradient[i], across[j], entry);
    });
    return exp_apart(log_apart(kept) * (T(-0.5) / d_));
  }

  /// Whether one probe met a wall or a steep side, and the other rose too. The axis then spans its
  /// whole valley, and its slope points away from the floor. Noise makes small rises lopsided as
  /// well, so the higher one must be twice the usual.
  FM_DEVICE typename Real::Truth is_walled_in(int i) const {
    const Real middle = 0.5 * curvature(i) * probed_reach_ * probed_reach_;
    const Real tilt = abs(slope(i)) * probed_reach_;
    const Real lower = middle - tilt, higher = middle + tilt;
    return accepted_ && lower > 0 && higher > max(3 * lower, 2 * probed_reach_);
  }

  /// Jacobi's scaling: axes of high curvature shorten and the others lengthen, at a fixed volume.
  FM_DEVICE void scale_axes(const Real& growth, const Real& rate) {
    const Real floor = 0.1 * seen_.slope / native::sqrt(static_cast<T>(d_));
    const Real usual = chain_.team.template sum<Real>([&](int i, const Real& total) {
      return total + abs(curvature(i) + floor);
    }) / d_;
    const auto stiffness = [&](int i) {
      return within(ratio(curvature(i) + floor, usual), Real(4));
    };
    const Real mean = chain_.team.template sum<Real>([&](int i, const Real& total) {
      return total + stiffness(i);
    }) / d_;
    chain_.team.each([&](int i) {
      const Real factor = growth * exp_apart(0.5 * rate * (mean - stiffness(i))) *
                          select(is_walled_in(i), Real(0.7), Real(1));
      now_.frame.along(d_, i, [&](int /*j*/, Real& entry) { entry *= factor; });
    });
  }

  /// Holds the probes to half the domain's extent, and a coordinate that the cost ignores to a
  /// finite width. Returns where it had to.
  FM_DEVICE typename Real::Truth fit_domain() {
    auto& widest = chain_.probe;
    chain_.team.each([&](int j) { widest[j] = 0; });
    now_.frame.each(
        d_, [&](int /*i*/, int j, const Real& entry) { widest[j] = max(widest[j], abs(entry)); });
    Real least = 1;
    chain_.team.each([&](int j) {
      const Real extent = chain_.with_domain([&](auto domain) { return domain.extent(chain_, j); });
      const Real room = min(select(extent > 0, 0.5 * extent / now_.reach, Real(1)),
                            max(1e12 * chain_.settings.reach, abs(chain_.state.x[j])));
      widest[j] = select(widest[j] > room, room / widest[j], Real(1));
      least = min(least, widest[j]);
    });
    now_.frame.each(d_, [&](int /*i*/, int j, Real& entry) { entry *= widest[j]; });
    flatten_frame(chain_, now_);
    return least < 1;
  }

  /// Turns pairs of axes by 45 degrees, with new partners each time as in a round-robin tournament.
  /// The next second differences then show the curvature between them. Axes of very different
  /// stiffness wait for the scaling, since the stiff one would drown the other.
  FM_DEVICE void turn() {
    constexpr double kRootHalf = 0.7071067811865476, kAlike = 20;
    const int seats = d_ + d_ % 2 - 1;
    const auto round = static_cast<int>(now_.generation.lane(0) - 1) % seats;
    FM_LOOP
    for (int k = 0; 2 * k <= seats; ++k) {
      const int i = k == 0 ? seats : (round + k) % seats, other = (round + seats - k) % seats;
      if (i == d_) continue;
      const Real first = abs(curvature(i)) + abs(slope(i));
      const Real second = abs(curvature(other)) + abs(slope(other));
      auto turns = accepted_;
      if (stage_.explores) turns = turns && first <= kAlike * second && second <= kAlike * first;
      const auto rotate = [&](Real& a, Real& b) {
        const Real sum = kRootHalf * (a + b);
        b = select(turns, kRootHalf * (b - a), b);
        a = select(turns, sum, a);
      };
      auto& numbers = now_.frame.numbers;
      chain_.team.each([&](int j) { rotate(numbers[i * d_ + j], numbers[other * d_ + j]); });
      rotate(now_.last_slope[i], now_.last_slope[other]);
      rotate(now_.path[i], now_.path[other]);
      const Prices prices(chain_, now_);
      FM_LOOP
      for (int n = 0; n < chain_.shape.limits; ++n)
        rotate(prices.mean_slope(n, i), prices.mean_slope(n, other));
    }
  }

  Chain& chain_;
  Now& now_;
  Stage<T> stage_;
  int d_;
  Reading<Real> seen_;
  typename Real::Truth accepted_{};
  typename Real::Truth lost_{};  // a constraint is broken, and no probe changes its value
  Real scale_ = 1, inverse_norm_ = 0;
  Real probed_reach_ = 0;  // as it stood during the survey
  Real clarity_ = 0;       // from 0, where the slope is all noise, to 1
};

}  // namespace freemessage::detail

// Stochastic constraints, by a Lagrangian: each point is charged for its outputs.
//
// A charge is the ratio of the objective's slope to the constraint's, at which the two balance,
// times a factor that rises while the constraint is broken and falls while it is not. So it needs
// no scale from the user, and cannot wind up far while the chain travels.
#pragma once

#include "freemessage/detail/faults.hpp"
#include "freemessage/detail/methods/auto/state.hpp"

namespace freemessage::detail {

template <class Chain, class Now>
class Prices {
  using Real = typename Chain::Real;
  using T = typename Chain::T;
  using Truth = typename Real::Truth;

 public:
  FM_DEVICE Prices(Chain& chain, Now& now) : chain_(chain), now_(now), d_(chain.team.size()) {}

  // After the points' costs, chain.gradient holds their charges, and then each limit's outputs.
  FM_DEVICE Real& charge(int point) const { return chain_.gradient[points() + point]; }
  FM_DEVICE Real& output(int k, int point) const {
    return chain_.gradient[(k + 2) * points() + point];
  }

  /// Stores the outputs of the point that was just evaluated. Returns 0, or NaN if one is missing.
  FM_DEVICE Real keep_outputs(int point, const Real& cost) const {
    Real missing = 0;
    each_limit([&](int k, const Limit<T>& limit) {
      const int which = static_cast<int>(limit.output);
      output(k, point) = which > 0               ? chain_.oracle.output(which - 1)
                         : chain_.shape.maximize ? -cost
                                                 : cost;
      missing += 0 * output(k, point);
    });
    return missing;
  }

  FM_DEVICE void begin_generation() const {
    if (chain_.shape.limits > 0) chain_.team.each([&](int i) { now_.pull[i] = 0; });
    each_limit([&](int k, const Limit<T>& /*limit*/) {
      chain_.team.share(kSeenSlopes + d_ - kSeenValue, [&](int n) { at(k, kSeenValue + n) = 0; });
    });
  }

  /// Adds one sample to the generation, and sets each point's charge over the centre's.
  FM_DEVICE void survey() const {
    const auto& costs = chain_.gradient;
    const Truth present = is_finite(costs[2 * d_]);
    const Real share = 1 / now_.batch;
    chain_.team.share(points(), [&](int point) { charge(point) = 0; });
    each_limit([&](int k, const Limit<T>& limit) {
      const Real centre = limit.sign * output(k, 2 * d_);
      const auto is_first = present && now_.generation + now_.survey.present == 0;
      at(k, kLocation) = select(is_first, centre, at(k, kLocation));
      // The same sample at the last centre shows how far the step has moved the output.
      const Real moved = centre - limit.sign * output(k, 2 * d_ + 1);
      blend_into(at(k, kSeenShift), select(is_finite(moved), 1 / (now_.taken + 1), Real(0)), moved);
      const Real location = at(k, kLocation) + at(k, kSeenShift);
      const Real threshold = fma(at(k, kQuantile), at(k, kSpread), location);
      const auto value_of = [&](int point) {
        const Real own = limit.sign * output(k, point);
        if (limit.is(Measure::cvar))
          return threshold + max(Real(0), own - threshold) / (1 - limit.level);
        if (limit.is(Measure::mean)) return own;
        return select(output(k, point) > limit.above, Real(limit.sign), Real(0));
      };
      const Real value = value_of(2 * d_);
      const auto add = [&](int field, const Real& seen) {
        at(k, field) = fma(share, select(present, seen, Real(0)), at(k, field));
      };
      const Real violation = value - limit.sign * limit.bound;
      add(kSeenValue, violation);
      add(kSeenSquare, violation * violation);
      add(kSeenOutput, centre);
      add(kSeenSpread, abs(centre - location));
      add(kSeenWeight, select(centre > threshold, Real(1 / (1 - limit.level)), Real(0)));
      // Where no sample crosses the threshold, a trace of the output's own slope shows the way.
      Real trace = 0;
      if (limit.is(Measure::probability)) {
        const Real distance = max(at(k, kSpread), abs(location - limit.sign * limit.above));
        const T worst = limit.sign > 0 ? 1 - limit.bound : limit.bound;
        trace = select(at(k, kLastViolation) > 0.99 * worst, ratio(Real(0.05), distance), trace);
      }
      chain_.team.share(points(), [&](int point) {
        const Real plain = limit.sign * output(k, point) - centre;
        Real change = fma(trace, plain, value_of(point) - value);
        if (limit.is(Measure::cvar)) {  // a change beyond the spread would take the threshold along
          const Real far = ratio(abs(plain), abs(plain) + at(k, kSpread));
          change = fma(far * far, plain - change, change);
        }
        const Real rise = select(is_finite(costs[point] + change), change, Real(0));
        charge(point) = fma(at(k, kCharge), rise, charge(point));
        if (point < 2 * d_) add(kSeenSlopes + point / 2, point % 2 == 0 ? rise : -rise);
      });
    });
  }

  /// Adds a point's charge to its objective's change, which counts up to `most` in the pull.
  FM_DEVICE Real charged(int point, const Real& change, const Real& most) const {
    const Real share = select(is_finite(change), within(change, most) / now_.batch, Real(0));
    if (point < 2 * d_) now_.pull[point / 2] += point % 2 == 0 ? share : -share;
    return change + charge(point);
  }

  /// What the charges' answer to a step along an axis adds to the curvature there. Without it, a
  /// linear cost under a linear constraint would let the frame grow for ever.
  FM_DEVICE Real curvature(int axis) const {
    Real sum = 0;
    each_limit([&](int k, const Limit<T>& limit) {
      const Real slope = at(k, kSeenSlopes + axis) / (2 * now_.reach);
      sum += 3 * at(k, kCharge) * slope * ratio(slope, max(abs(slope), tolerance(k, limit)));
    });
    return ratio(sum, now_.unit);
  }

  /// Ends a generation. Returns the lanes that break a constraint and see no way back.
  FM_DEVICE Truth adjust(const Stage<T>& stage, const Truth& accepted,
                         const Real& tracker_rate) const {
    const Real width = 2 * now_.reach;
    const Real pull = length([&](int i) { return now_.pull[i]; }) / width;
    const Truth counts = now_.survey.present > 0;
    Truth lost = pull < 0;  // no lane
    each_limit([&](int k, const Limit<T>& limit) {
      const auto seen = [&](int field) { return at(k, field) / now_.survey.present; };
      const auto follow = [&](int field, const Real& rate, const Real& value) {
        blend_into(at(k, field), select(counts && accepted, rate, Real(0)), value);
      };
      const Real shift = within(tracker_rate * (seen(kSeenWeight) - 1) / limit.level, Real(1));
      follow(kQuantile, Real(1), at(k, kQuantile) + shift);
      follow(kLocation, Real(1), at(k, kLocation) + at(k, kSeenShift));
      follow(kLocation, tracker_rate, seen(kSeenOutput));
      follow(kSpread, tracker_rate, seen(kSeenSpread));
      follow(kVariance, tracker_rate, seen(kSeenSquare));
      if (limit.is(Measure::probability)) at(k, kVariance) = limit.bound * (1 - limit.bound);

      const Real slope = length([&](int i) { return at(k, kSeenSlopes + i); }) / width;
      at(k, kLastViolation) = seen(kSeenValue) + (stage.explores ? Real(0) : margin(k));
      lost = lost || (counts && slope == 0 && at(k, kLastViolation) > 0);
      if (stage.explores) {
        const Real rate = select(at(k, kSteepness) > 0, Real(0.2), Real(1));
        follow(kSteepness, rate, slope);
        follow(kPull, rate, pull);
      }
      set_charge(k, limit, stage, counts);
      if (stage.explores) return;
      follow(kMeanPrice, 1 / now_.polished, at(k, kCharge));
      chain_.team.each([&](int i) {
        follow(kSeenSlopes + d_ + i, 2 / (now_.polished + 1), at(k, kSeenSlopes + i) / width);
      });
    });
    return lost;
  }

  /// The last centre has joined the chain's average with this share.
  FM_DEVICE void average(const Real& share) const {
    each_limit([&](int k, const Limit<T>& /*limit*/) {
      const Real rate = select(now_.survey.present > 0, share, Real(0));
      blend_into(at(k, kMeanViolation), rate, at(k, kLastViolation));
    });
  }

  /// A short polish leaves its average beside the boundary. This moves it back, by the least step
  /// in the frame that meets the constraints as their mean slopes extend them (Hildreth's method).
  FM_DEVICE void restore_average() const {
    constexpr int kSweeps = 20, kFarthest = 4;
    auto& step = now_.pull;
    chain_.team.each([&](int i) { step[i] = 0; });
    // The charges have served, and now hold each constraint's share of the step.
    each_limit([&](int k, const Limit<T>& /*limit*/) { at(k, kCharge) = 0; });
    FM_LOOP
    for (int sweep = 0; sweep < kSweeps; ++sweep) {
      each_limit([&](int k, const Limit<T>& /*limit*/) {
        const Real violation =
            at(k, kMeanViolation) + chain_.team.template sum<Real>([&](int i, const Real& total) {
              return fma(mean_slope(k, i), step[i], total);
            });
        const Real steepness = length([&](int i) { return mean_slope(k, i); });
        const Real push = max(-at(k, kCharge), ratio(violation, steepness));
        at(k, kCharge) += push;
        chain_.team.each([&](int i) { step[i] -= push * ratio(mean_slope(k, i), steepness); });
      });
    }
    const Real shrink = 1 / max(Real(1), length([&](int i) { return step[i]; }) / kFarthest);
    now_.frame.each(d_, [&](int i, int j, const Real& entry) {
      now_.average[j] = fma(shrink * step[i], entry, now_.average[j]);
    });
  }

  FM_DEVICE Real& at(int k, int field) const {
    return now_.limits[k * (kSeenSlopes + 2 * d_) + field];
  }
  FM_DEVICE Real& mean_slope(int k, int axis) const { return at(k, kSeenSlopes + d_ + axis); }

 private:
  /// The answer's value is known only to a standard error, so the chain aims about two inside.
  FM_DEVICE Real margin(int k) const {
    const T polish = (1 - Stage<T>::exploring(chain_.shape)) * static_cast<T>(chain_.shape.steps);
    return fma(Real(2.5), sqrt(at(k, kVariance) / polish), 0.001 * at(k, kSteepness));
  }

  /// The violation to which the charge answers in full.
  FM_DEVICE Real tolerance(int k, const Limit<T>& limit) const {
    const Real noise = sqrt(at(k, kVariance) / now_.batch);
    return limit.is(Measure::probability) ? noise : max(noise, at(k, kSteepness));
  }

  /// Proportional and integral control of the factor's logarithm.
  FM_DEVICE void set_charge(int k, const Limit<T>& limit, const Stage<T>& stage,
                            const Truth& counts) const {
    constexpr double kLowest = -2, kFactorThere = 0.1353353;  // so that a slack constraint costs 0
    const Real violation = at(k, kLastViolation), steepness = at(k, kSteepness);
    const Real error =
        select(counts, within(ratio(violation, tolerance(k, limit)), Real(stage.explores ? 2 : 4)),
               Real(0));
    Real& pressure = at(k, kPressure);
    pressure = fma(Real((stage.explores ? 0.1 : 0.2) * stage.length), error, pressure);
    pressure = max(Real(kLowest), min(Real(stage.explores ? 0.8 : 10), pressure));
    const Real factor = exp_apart(fma(Real(stage.explores ? 0.7 : 0.3), error, pressure));
    const Real pull =
        select(at(k, kPull) > 0, at(k, kPull), select(now_.unit > 0, now_.unit, Real(1)));
    at(k, kCharge) = max(Real(0), factor - kFactorThere) *
                     ratio(pull, select(steepness > 0, steepness, abs(violation)));
  }

  FM_DEVICE Real length(auto along) const {
    return sqrt(chain_.team.template sum<Real>(
        [&](int i, const Real& total) { return fma(along(i), along(i), total); }));
  }
  FM_DEVICE int points() const { return 2 * d_ + 2; }
  FM_DEVICE void each_limit(auto f) const {
    FM_LOOP
    for (int k = 0; k < chain_.shape.limits; ++k) f(k, limit_at(chain_.shape, chain_.geometry, k));
  }

  Chain& chain_;
  Now& now_;
  int d_;
};

}  // namespace freemessage::detail

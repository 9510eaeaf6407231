// Adds one sample's costs, which are in chain.gradient, to the generation's Survey.
#pragma once

#include "freemessage/detail/methods/auto/prices.hpp"

namespace freemessage::detail {

/// The size of a rise that is nothing unusual, in units.
template <class Real, class Vector, class T>
FM_DEVICE Real usual_rise(const AutoState<Real, Vector>& now, const Stage<T>& stage) {
  return max(Real(1), sqrt(now.noise)) * max(now.reach, Real(stage.length));
}

/// The most that one sample's rise can count. It grows with the batch, so that a rare loss counts
/// in full in the end, while a wall adds no more than 20 usual rises for each sample that meets it.
template <class Real, class Vector, class T>
FM_DEVICE Real wall_height(const AutoState<Real, Vector>& now, const Stage<T>& stage) {
  return select(now.largest_unit > 0, 20 * now.batch * usual_rise(now, stage), Real(1e4));
}

/// The first differences that are not 0 give a unit, so that no sum depends on the cost's own.
template <class Chain, class Real, class Vector>
FM_DEVICE void guess_unit(Chain& chain, AutoState<Real, Vector>& now) {
  const int centre = 2 * chain.team.size();
  Real largest = 0;
  chain.team.share(centre, [&](int k) {
    Real difference = abs(chain.gradient[k] - chain.gradient[centre]);
    if (chain.shape.limits > 0) difference += abs(Prices(chain, now).charge(k));
    largest = select(is_finite(difference), max(largest, difference), largest);
  });
  now.unit = select(now.unit > 0, now.unit, largest);
}

template <class Chain, class Real, class Vector, class T>
FM_DEVICE void survey_sample(Chain& chain, AutoState<Real, Vector>& now, const Stage<T>& stage) {
  constexpr double kLargestShift = 1e15;
  const int d = chain.team.size();
  auto& costs = chain.gradient;
  auto& survey = now.survey;
  const Prices prices(chain, now);
  const bool has_limits = chain.shape.limits > 0;
  if (has_limits) chain.shared([&] { prices.survey(); });
  if (any(now.unit == 0)) guess_unit(chain, now);
  const Real unit = select(now.unit > 0, now.unit, Real(1));
  const Real per_unit = 1 / max(unit, Real(Format<T>::kSmallest));
  const auto measured = now.largest_unit > 0;
  const Real limit = wall_height(now, stage);
  const Real share = 1 / now.batch;
  const Real centre = costs[2 * d];
  const auto present = is_finite(centre);
  const bool skips = chain.shape.on_nan == OnNan::skip;
  const auto add = [&](Real& mean, const Real& value) { mean = fma(share, value, mean); };

  chain.with_risk([&](auto risk) {
    // The trackers start from the first cost, and are not trusted for two generations.
    const auto is_first = present && survey.present == 0;
    survey.first = select(is_first, centre, survey.first);
    risk.follow(chain, Sums<Real>{.cost = centre},
                select(is_first && now.generation == 0, Real(1), Real(0)), Real(0));
    const auto weighs = measured && now.generation >= 2;
    const auto influence = risk.influence(chain, centre, 0.5 * now.unit * now.reach);
    chain.team.share(2 * d + 2, [&](int k) {
      const Real cost = costs[k];
      Real change = select(weighs, influence(cost), cost - centre);
      if (has_limits) change = prices.charged(k, change, limit * unit);
      const Real rise = within(change * per_unit, limit);
      // A forbidden point is as bad as anything can be. A skipped one is marked, for below.
      const Real forbidden = select(is_finite(cost), -limit, select(present, limit, Real(0)));
      costs[k] = select(present && is_finite(cost), rise, skips ? not_a_number<Real>() : forbidden);
    });
    const auto add_if_present = [&](Real& mean, const Real& value) {
      add(mean, select(present, value, Real(0)));
    };
    const Real shift = within((centre - survey.first) * per_unit, Real(kLargestShift));
    add_if_present(survey.shift, shift);
    add_if_present(survey.shift_square, shift * shift);
    add_if_present(survey.cost, influence.seen.cost);
    add_if_present(survey.tail, influence.seen.tail);
    add_if_present(survey.weight, influence.seen.weight);
    add_if_present(survey.present, Real(1));
  });

  Real slopes = 0, bends = 0;
  chain.team.each([&](int i) {
    const auto both = is_finite(costs[2 * i] + costs[2 * i + 1]);
    const Real ahead = select(both, costs[2 * i], Real(0));
    const Real behind = select(both, costs[2 * i + 1], Real(0));
    add(survey.rises[2 * i], ahead);
    add(survey.rises[2 * i + 1], behind);
    slopes = fma(ahead - behind, ahead - behind, slopes);
    bends = fma(ahead + behind, ahead + behind, bends);
  });
  const Real back = select(is_finite(costs[2 * d + 1]), costs[2 * d + 1], Real(0));
  add(survey.back, back);
  add(survey.slope_square, slopes / (4 * now.reach * now.reach));
  add(survey.bend, sqrt(bends));
  add(survey.bend_square, bends);
}

}  // namespace freemessage::detail

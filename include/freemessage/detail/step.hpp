// One step of a chain, for every method and back end: begin, the minibatch's sums, and finish.
#pragma once

#include "freemessage/detail/chain.hpp"
#include "freemessage/detail/methods/pilot.hpp"
#include "freemessage/detail/methods/scaler.hpp"
#include "freemessage/detail/moreau.hpp"

namespace freemessage::detail {

/// The minibatch loop. Item `slot` pairs sample `slot / directions` with a direction of its own,
/// and the order of the items defines a chain's bits.
///
/// It walks the items [first, last), `width` at a time, and calls `on_item(slot)` for each group.
/// Before that it calls `on_sample(slot)`, unless the group has the one sample of the group before.
template <class OnSample, class OnItem>
FM_DEVICE void walk_minibatch(const Shape& shape, int first, int last, int width,
                              OnSample on_sample, OnItem on_item) {
  for (int slot = first; slot < last;) {
    on_sample(slot);
    const int sample_end = (slot / shape.directions + 1) * shape.directions;
    do {
      on_item(slot);
      slot += width;
    } while (slot < last && native::min(slot + width, last) <= sample_end);
  }
}

/// If an item lacks a cost and is to be skipped, its Sums must leave the trackers as they are.
template <class Rule, class Chain, class Real>
FM_DEVICE Sums<Real> unless_skipped(Chain& chain, Sums<Real> sums) {
  if (chain.shape.on_nan != OnNan::stop) {
    const Sums<Real> neutral = chain.with_risk([&](auto risk) { return risk.expected(chain); });
    sums.replace_unless(is_finite(sums.at_iterate + sums.at_probe), neutral);
  }
  return sums;
}

template <class Rule, class Chain, class Base, class Real = typename Chain::Real>
FM_DEVICE Sums<Real> take_item(Chain& chain, const Base& base, u64 step, int slot) {
  return unless_skipped<Rule>(chain, Rule::term(chain, base, step, slot));
}

template <class Rule, class Chain, class Real = typename Chain::Real>
FM_DEVICE Sums<Real> sum_items(Chain& chain, u64 step, int first, int last) {
  Sums<Real> sums;
  typename Rule::template Base<Real> base;
  walk_minibatch(
      chain.shape, first, last, 1,
      [&](int slot) {
        chain.oracle.draw_samples(step, slot / chain.shape.directions);
        base = Rule::base(chain, step);
      },
      [&](int slot) { sums.add(take_item<Rule>(chain, base, step, slot)); });
  return sums;
}

template <class Chain>
FM_DEVICE void before_descent(Chain& chain, u64 step) {
  chain.shared([&] { chain.with_schedule([&](auto schedule) { schedule.adjust(chain, step); }); });
}

template <class Chain>
FM_DEVICE void after_descent(Chain& chain, u64 step) {
  chain.shared([&] {
    chain.with_schedule([&](auto schedule) { schedule.end(chain, step); });
    if (step >= chain.shape.steps / 2) chain.state.average.add(chain.team, chain.state.x, step);
  });
}

template <class Rule, class Chain, class Real>
FM_DEVICE void finish_step(Chain& chain, const Sums<Real>& sums, u64 step) {
  if constexpr (is_among(typename Chain::AllParts::Updates{}, GradientTally::kId)) {
    if (chain.shape.update == GradientTally::kId)
      return chain.shared([&] { GradientTally::add(chain, sums, step); });
  }
  if constexpr (kSame<Rule, Adaptive>) {
    if (chain.shape.phase == Phase::proximal) add_proximal_pull(chain);
  }
  before_descent(chain, step);
  if constexpr (Rule::kHasUnit) {
    if (chain.is_steadied()) chain.state.steadying.restrain(chain, sums);
  }
  check_for_faults(chain, sums, Rule::update(chain, sums, step), step);
  after_descent(chain, step);
}

template <class Rule, class Chain>
FM_DEVICE void take_step(Chain& chain, u64 step) {
  Rule::begin(chain, step);
  finish_step<Rule>(chain, sum_items<Rule>(chain, step, 0, chain.shape.items()), step);
}

/// Calls `f(rule)` with the rule that takes this step: the method, or for a while its pilot.
template <class Parts, class Function>
FM_DEVICE void with_rule(const Shape& shape, u64 step, Function f) {
  with_part(typename Parts::Methods{}, shape.method, [&]<class TheMethod>(TheMethod method) {
    if constexpr (kSame<TheMethod, FreeMessage> &&
                  is_among(typename Parts::Schedules{}, Automatic::kId)) {
      if (step < static_cast<u64>(shape.scaling)) return f(Scaler{});
      if (step < shape.pilot) return f(Pilot{});
    }
    f(method);
  });
}

}  // namespace freemessage::detail

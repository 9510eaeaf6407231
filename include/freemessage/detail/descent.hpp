// What the methods that step along a quasigradient G have in common: rates from a schedule, a
// projected step, and the mean of the last half of the iterates as their answer.
#pragma once

#include "freemessage/detail/slots.hpp"
#include "freemessage/detail/sums.hpp"

namespace freemessage::detail {

/// The paper's step sizes and smoothing radius, and the cost's unit. A schedule sets them.
template <class Real>
struct Rates {
  Real alpha, beta, gamma, mu, inverse_mu, unit, inverse_unit;

  FM_DEVICE void fields(const Shape& /*shape*/, auto field) {
    field("alpha", alpha);
    field("beta", beta);
    field("gamma", gamma);
    field("mu", mu);
    field("inverse_mu", inverse_mu);
    field("unit", unit);
    field("inverse_unit", inverse_unit);
  }
  FM_DEVICE void set_mu(const Real& value) {
    mu = value;
    inverse_mu = 1 / value;
  }
  FM_DEVICE void set_unit(const Real& value) {
    unit = value;
    inverse_unit = 1 / value;
  }
};

/// The sum of the iterates to be averaged. They gather in `carry`, which empties into `sum` every
/// 256 steps and keeps what that rounded off. So f32 does not stall, at one addition a step.
template <class Vector>
struct Average {
  Vector sum, carry;

  FM_DEVICE void fields(const Shape& shape, auto field) {
    field("sum", sum, shape.dimension);
    field("carry", carry, shape.dimension);
  }
  FM_DEVICE void add(const auto& team, const Vector& x, u64 step) {
    team.each([&](int i) { carry[i] += x[i]; });
    if (step % 256 != 255) return;
    team.each([&](int i) {
      const auto total = sum[i] + carry[i];
      carry[i] -= total - sum[i];
      sum[i] = total;
    });
  }
};

/// The base of such a method. See methods/all.hpp for what each member means.
struct Descent : Part {
  static constexpr bool kUsesGradient = false;
  static constexpr bool kAnyRisk = false;
  static constexpr bool kFillsLanes = false;
  static constexpr int kSamples = 1;

  // What the automatic schedule needs to know.
  static constexpr bool kAlwaysLearns = false;  // its pilot never ends, and scales the axes apart
  static constexpr bool kHasUnit = false;  // its step has the cost's unit, and is to be steadied
  static constexpr bool kTracksRisk = true;

  FM_DEVICE static constexpr int normals(const Shape& /*shape*/) { return 0; }

  static void configure(auto& setup) { setup.read_batch(); }

  template <class Real>
  struct Base {};
  template <class Chain>
  FM_DEVICE static Base<typename Chain::Real> base(Chain& /*chain*/, u64 /*step*/) {
    return {};
  }

  template <class Chain>
  FM_DEVICE static void begin(Chain& chain, u64 step) {
    chain.with_schedule([&](auto schedule) { schedule.begin(chain, step); });
    chain.clear_gradient();
  }

  template <class Chain, class Vector>
  FM_DEVICE static void answer(const Chain& chain, Vector& out) {
    const u64 count = chain.shape.steps - chain.shape.steps / 2;
    const auto& average = chain.state.average;
    chain.team.each([&](int i) { out[i] = (average.sum[i] + average.carry[i]) / count; });
  }

  /// x <- Proj(x - alpha G), where G is the mean over the minibatch, or what another update makes
  /// of G. Returns what move_to does.
  FM_DEVICE static auto descend(auto& chain, u64 step) {
    chain.with_update([&](auto update) { update.propose(chain, step); });
    return chain.move_to(chain.gradient);
  }

  /// The usual update: a step along G, and a step of the risk's trackers.
  template <class Chain, class Real>
  FM_DEVICE static Real update(Chain& chain, const Sums<Real>& sums, u64 step) {
    const Rates<Real>& rates = chain.state.rates;
    chain.with_risk(
        [&](auto risk) { risk.track(chain, sums, chain.per_item(), rates.beta, rates.gamma); });
    return descend(chain, step);
  }
};

}  // namespace freemessage::detail

// The base of a risk that weighs a cost by how it stands to a threshold t.
//
// t = y + q s, where y tracks E F and s tracks E |F - y|. So t moves with the whole distribution at
// the pace of its mean, and only the unitless q has to be learnt from the tail. The risk supplies:
//
//   weight(chain, cost)          whose mean is 1 when t is right; m tracks that mean
//   shift(chain, rate, weight)   the step of q, given a mean of weights
#pragma once

#include "freemessage/detail/guarded.hpp"
#include "freemessage/detail/risks/tail.hpp"
#include "freemessage/detail/sums.hpp"

namespace freemessage::detail {

template <class TheRisk>
struct Thresholded : Part {
  /// Costs closer than this many spreads count as tied.
  static constexpr double kResolution = 0.05;

  template <class Real, class Vector>
  struct State {
    Real y, spread, q, m;

    FM_DEVICE void fields(const Shape& /*shape*/, auto field) {
      field("y", y);
      field("spread", spread);
      field("q", q);
      field("m", m);
    }
    FM_DEVICE Real excess(const Real& cost) const { return fma(-q, spread, cost - y); }
    /// While t lags above a chain that descends, no cost has weight. This share of the mean's
    /// slope then stands in. It is 0 once t is about right.
    FM_DEVICE Real shortfall() const { return max(Real(0), 1 - 2 * m); }
  };

  template <class Real>
  FM_DEVICE static Sums<Real> observe(const auto& chain, const Real& cost) {
    return {.cost = cost,
            .tail = abs(cost - own<TheRisk>(chain.state).y),
            .weight = TheRisk::weight(chain, cost)};
  }

  template <class Real>
  FM_DEVICE static void track(auto& chain, const Sums<Real>& sums, auto share, const Real& beta,
                              const Real& gamma) {
    const Sums<Real> means{
        .cost = sums.cost * share, .tail = sums.tail * share, .weight = sums.weight * share};
    auto& now = own<TheRisk>(chain.state);
    const Real step = within(TheRisk::shift(chain, gamma, means.weight), Real(1));
    now.q += select(gamma > 0, step, Real(0));
    blend_into(now.y, beta, means.cost);
    blend_into(now.spread, gamma, means.tail);
    blend_into(now.m, gamma, means.weight);
  }

  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static Sums<Real> expected(const Chain& chain) {
    const auto& now = own<TheRisk>(chain.state);
    return {.cost = now.y, .tail = now.spread, .weight = 1};
  }

  static void report(const auto& chain, auto note) { note("y", own<TheRisk>(chain.state).y); }

  static void configure(auto& setup) {
    setup.shape.power = Power::two;  // so that q has a rate of its own
    setup.shape.tail_driven = true;
  }
};

}  // namespace freemessage::detail

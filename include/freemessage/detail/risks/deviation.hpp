// Mean and standard deviation: phi = E F + c sd(F).
//
// y tracks E F, and z the variance. A sample's importance is 1 + c (F - y) / sqrt(z).
#pragma once

#include "freemessage/detail/guarded.hpp"
#include "freemessage/detail/risks/tail.hpp"
#include "freemessage/detail/sums.hpp"

namespace freemessage::detail {

struct Deviation : Part {
  static constexpr Risk kId{1};
  static constexpr char kNames[] = "deviation";
  static constexpr bool kHasLevel = false;
  static constexpr double kFar = 100;  // deviations, beyond which a cost's importance stays level

  template <class Real>
  struct Settings {
    Real c;
  };

  template <class Real, class Vector>
  struct State {
    Real y, z;

    FM_DEVICE void fields(const Shape& /*shape*/, auto field) {
      field("y", y);
      field("z", z);
    }
  };

  template <class Real>
  FM_DEVICE static Sums<Real> observe(const auto& chain, const Real& cost) {
    const auto& now = own<Deviation>(chain.state);
    const Real offset = cost - now.y;
    return {.cost = cost,
            .tail = offset * offset,
            .weight = within(ratio(offset, sqrt(now.z)), Real(kFar))};
  }

  template <class Real>
  FM_DEVICE static Real importance(const auto& chain, const Sums<Real>& observed) {
    return fma(own<Deviation>(chain.settings).c, observed.weight, Real(1));
  }

  template <class Real>
  FM_DEVICE static void track(auto& chain, const Sums<Real>& sums, auto share, const Real& beta,
                              const Real& gamma) {
    blend_into(own<Deviation>(chain.state).y, beta, sums.cost * share);
    blend_into(own<Deviation>(chain.state).z, gamma, sums.tail * share);
  }

  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static Sums<Real> expected(const Chain& chain) {
    return {.cost = own<Deviation>(chain.state).y, .tail = own<Deviation>(chain.state).z};
  }

  template <class Real>
  FM_DEVICE static Tail<Real> tail(const Shape& /*shape*/, const auto& /*settings*/,
                                   const CostSummary<Real>& costs, const Real& cost) {
    return {(cost - costs.mean) * (cost - costs.mean), 2 * (cost - costs.mean)};
  }

  template <class Real>
  FM_DEVICE static Sensitivity<Real> conclude(const Shape& /*shape*/, const auto& settings,
                                              const CostSummary<Real>& costs,
                                              const Tail<Real>& /*tail*/, auto& score) {
    const Real c = own<Deviation>(settings).c;
    score.objective = fma(c, score.deviation, costs.mean);
    return {1, ratio(c, 2 * score.deviation)};
  }

  static void report(const auto& chain, auto note) {
    note("y", own<Deviation>(chain.state).y);
    note("z", own<Deviation>(chain.state).z);
  }

  static void configure(auto& setup) {
    own<Deviation>(setup.settings).c = setup.keys.number("risk.c");
    setup.shape.power = Power::two;  // so that z has a rate of its own
  }
};
FM_REGISTER(Deviation);

}  // namespace freemessage::detail

// Conditional value at risk: phi = (1 - c) E F + c CVaR(F), the mean of the worst 1 - level of F.
//
// After Rockafellar and Uryasev (2000), CVaR is the least t + E max(F - t, 0) / (1 - level), and
// the best t is the quantile. The corner at t is rounded off, so that tied costs share their
// weight.
#pragma once

#include "freemessage/detail/risks/threshold.hpp"

namespace freemessage::detail {

struct Cvar : Thresholded<Cvar> {
  static constexpr Risk kId{2};
  static constexpr char kNames[] = "cvar";
  static constexpr bool kHasLevel = true;

  template <class Real>
  struct Settings {
    Real c, level;
    Real gain;  // 1 / (1 - level), which f32 could not work out from a level near 1
  };

  FM_DEVICE static auto level(const auto& settings) { return own<Cvar>(settings).level; }

  /// max(excess, 0), with a parabola from -width to width.
  template <class Real>
  struct Hinge {
    Real width, inverse;

    FM_DEVICE explicit Hinge(const Real& spread)
        : width(max(kResolution * spread, Real(Format<typename Real::Scalar>::kSmallest))),
          inverse(0.5 / width) {}
    FM_DEVICE Real slope(const Real& excess) const {
      return 0.5 + within(excess * inverse, Real(0.5));
    }
  };

  template <class Real>
  FM_DEVICE static Real weight(const auto& chain, const Real& cost) {
    const auto& now = own<Cvar>(chain.state);
    return Hinge(now.spread).slope(now.excess(cost)) * own<Cvar>(chain.settings).gain;
  }

  template <class Real>
  FM_DEVICE static Real shift(const auto& chain, const Real& rate, const Real& mean_weight) {
    return rate * (mean_weight - 1) / level(chain.settings);
  }

  template <class Real>
  FM_DEVICE static Real importance(const auto& chain, const Sums<Real>& observed) {
    return fma(own<Cvar>(chain.settings).c,
               observed.weight + own<Cvar>(chain.state).shortfall() - 1, Real(1));
  }

  template <class Real>
  FM_DEVICE static Tail<Real> tail(const Shape& /*shape*/, const auto& /*settings*/,
                                   const CostSummary<Real>& costs, const Real& cost) {
    return {max(Real(0), cost - costs.quantile), select(cost > costs.quantile, Real(1), Real(0))};
  }

  template <class Real>
  FM_DEVICE static Sensitivity<Real> conclude(const Shape& /*shape*/, const auto& settings,
                                              const CostSummary<Real>& costs,
                                              const Tail<Real>& tail, auto& score) {
    const auto& mine = own<Cvar>(settings);
    score.objective =
        fma(mine.c, fma(mine.gain, tail.value, costs.quantile), (1 - mine.c) * costs.mean);
    return {1 - mine.c, mine.c * mine.gain};
  }

  static Settings<double> settings_for(double c, double level) {
    return {c, level, 1 / (1 - level)};
  }

  static void configure(auto& setup) {
    const double c = setup.keys.number("risk.c");
    if (c > 1) setup.keys.refuse("risk.c", "is the share of CVaR, so at most 1, but is {}", c);
    own<Cvar>(setup.settings) = settings_for(c, setup.keys.number("risk.level"));
    Thresholded::configure(setup);
  }
};
FM_REGISTER(Cvar);

}  // namespace freemessage::detail

// Entropic risk: phi = log E exp(theta F) / theta.
//
// The threshold tracks phi itself, and a sample's importance is exp(theta (F - t)). So no exponent
// has the size of the cost.
#pragma once

#include "freemessage/detail/risks/threshold.hpp"

namespace freemessage::detail {

struct Entropic : Thresholded<Entropic> {
  static constexpr Risk kId{3};
  static constexpr char kNames[] = "entropic";
  static constexpr bool kHasLevel = false;
  static constexpr double kHighest = 7;  // exponent of a weight, beyond which it stays level

  template <class Real>
  struct Settings {
    Real theta;
  };

  /// A larger theta leaves the worst cost all the weight, and could only magnify the trackers'
  /// noise.
  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static Real felt_theta(const Chain& chain) {
    return min(1 / (kResolution * own<Entropic>(chain.state).spread),
               own<Entropic>(chain.settings).theta);
  }

  template <class Real>
  FM_DEVICE static Real weight(const auto& chain, const Real& cost) {
    return exp_apart(
        min(Real(kHighest), felt_theta(chain) * own<Entropic>(chain.state).excess(cost)));
  }

  /// The step of a running mean of exp(theta F), as its logarithm sees it.
  template <class Real>
  FM_DEVICE static Real shift(const auto& chain, const Real& rate, const Real& mean_weight) {
    return ratio(log_apart(fma(rate, mean_weight - 1, Real(1))),
                 felt_theta(chain) * own<Entropic>(chain.state).spread);
  }

  template <class Real>
  FM_DEVICE static Real importance(const auto& chain, const Sums<Real>& observed) {
    return observed.weight + own<Entropic>(chain.state).shortfall();
  }

  /// Beyond the highest cost, where only the margins of the score look, it goes on as a line.
  template <class Real>
  FM_DEVICE static Tail<Real> tail(const Shape& /*shape*/, const auto& settings,
                                   const CostSummary<Real>& costs, const Real& cost) {
    const Real theta = own<Entropic>(settings).theta, exponent = theta * (cost - costs.highest);
    const Real power = exp_apart(min(Real(0), exponent));
    return {power + max(Real(0), exponent), theta * power};
  }

  template <class Real>
  FM_DEVICE static Sensitivity<Real> conclude(const Shape& /*shape*/, const auto& settings,
                                              const CostSummary<Real>& costs,
                                              const Tail<Real>& tail, auto& score) {
    const Real theta = own<Entropic>(settings).theta;
    score.objective = select(theta * (costs.highest - costs.lowest) < 1e-5,
                             fma(0.5 * theta * score.deviation, score.deviation, costs.mean),
                             costs.highest + log_apart(tail.value) / theta);
    return {0, 1 / (theta * tail.value)};
  }

  static void configure(auto& setup) {
    own<Entropic>(setup.settings).theta = setup.keys.number("risk.theta");
    Thresholded::configure(setup);
  }
};
FM_REGISTER(Entropic);

}  // namespace freemessage::detail

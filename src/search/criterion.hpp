// A risk of one output, estimated from a sample. The objective is one, and so is each stochastic
// constraint. The formulas are those of freemessage/detail/risks/.
#pragma once

#include "freemessage/detail/score.hpp"
#include "search/batch.hpp"

namespace freemessage::detail::search {

/// What a sample says of its distribution.
struct Fit {
  double value = 0;  // the risk, less the bound
  double mean = 0, deviation = 0, highest = 0, lowest = 0, quantile = 0;
  double to_mean = 1, to_tail = 0;  // a Sensitivity
  double tail = 0;  // the mean of the risk's own term: for a CVaR, of the excess over the quantile

  [[nodiscard]] double mean_influence() const { return to_mean * mean + to_tail * tail; }
  void state(Archive& archive) {
    archive("value", value), archive("mean", mean), archive("deviation", deviation);
    archive("highest", highest), archive("lowest", lowest), archive("quantile", quantile);
    archive("to_mean", to_mean), archive("to_tail", to_tail), archive("tail", tail);
  }
};

struct Estimate {
  double value;
  double error;    // the standard error, if the costs are independent
  Vector weights;  // the value's derivative by each cost; they add up to 1
};

/// Lower is better, and a constraint holds where its value is at most 0.
struct Criterion {
  Shape shape{};  // for the kind of risk
  Settings<double> settings{};
  ScoredOutput output{0, false, 0, 1};
  double bound = 0;
  double aversion = 1;  // the share of the way from the mean to the risk

  /// The scored output at one point of a batch, for each sample.
  [[nodiscard]] Vector costs(const Batch& batch, int point) const;
  void copy_costs(const Batch& batch, int point, Row out) const;

  // The costs that these take must be finite.
  [[nodiscard]] Fit fit(ConstRow costs) const;
  [[nodiscard]] Estimate estimate(ConstRow costs) const;
  /// Replaces each cost by its influence function, less a constant: to first order, the mean of
  /// these is the risk of any distribution near the fitted one.
  void to_influences(const Fit& fit, Row costs) const;
  /// Whether that function has a corner, as a CVaR's has at the quantile.
  [[nodiscard]] bool has_corner(const Fit& fit) const { return tail_share() < 1 && fit.tail > 0; }
  /// The mean influence, with a parabola for that corner that is as wide as the tail is long.
  [[nodiscard]] double rounded_influence(const Fit& fit, ConstRow costs) const;

  /// What the scoring kernels give for the same costs, bit for bit.
  [[nodiscard]] Score<double> score(ConstRow costs) const;

  /// The share of the samples that decides the risk: below 1 for a CVaR.
  [[nodiscard]] double tail_share() const;
};

}  // namespace freemessage::detail::search

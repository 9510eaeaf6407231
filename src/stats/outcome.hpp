// A finished run with its statistics. Unlike the ledger, they are in the cost's own sign.
#pragma once

#include "results/record.hpp"
#include "stats/diagnosis.hpp"
#include "stats/importance.hpp"
#include "stats/ranking.hpp"
#include "support/reducer.hpp"

namespace freemessage::detail {

/// The cost's distribution at a configuration's solutions, averaged over its replicates.
struct CostStats {
  double mean = kNaN, deviation = kNaN, semideviation = kNaN;
  std::array<double, kTailLevels.size()> tails{};  // towards the worse end
  double value_at_risk = kNaN, tail_mean = kNaN;
};

/// A stochastic constraint at a configuration's answers.
struct ConstraintStats {
  Description value;  // its interval includes the scoring error
  double multiplier;  // the median
};

struct ConfigStats {
  u64 survivors = 0, failures = 0, dropped = 0;
  u64 regressed = 0;   // survivors that are clearly worse than their start
  u64 infeasible = 0;  // survivors that break a constraint
  std::string first_failure;
  Description objective, held_out_objective;  // their intervals include the scoring error
  Description rescored;  // of a winner: on fresh samples, with its mean and interval freed of luck
  Description moreau;
  Interval seed_interval;  // of the objective, were the scoring sample exact
  double start_objective = kNaN;
  double scoring_error = kNaN, scoring_spread = kNaN;  // see scoring_error.hpp
  std::vector<Diagnosis> diagnoses;
  CostStats cost, held_out_cost;
  double missing = kNaN;    // the share of the survivors' evaluations that gave no finite cost
  double spent = kNaN;      // evaluations, in the mean over the survivors
  double converged = kNaN;  // the share of them whose search has evidence of a local optimum
  std::array<double, kStageNames.size()> stages{};  // the inspected ones' mean evaluations in each
  double loss = kNaN;                               // the mean cost without sigma/2 |x|^2
  std::vector<Moments> x, xavg;                     // without the regressed and the infeasible
  /// The mean of xavg. With whole coordinates, it is the answer whose objective is the median.
  std::vector<double> solution;
  std::vector<ConstraintStats> constraints;
  std::array<double, kRecordFields - kAlpha> chosen{};  // medians of kAlpha, ...
  Standing standing;

  [[nodiscard]] bool scoring_dominates_spread() const {
    return scoring_spread > 0 && std::sqrt(2.0) * scoring_spread > objective.moments.deviation;
  }
  [[nodiscard]] bool scoring_dominates_interval() const {
    return scoring_error > 0 && !(scoring_error < objective.moments.standard_error());
  }
  [[nodiscard]] bool has_solution() const { return survivors > regressed + infeasible; }
  [[nodiscard]] double failure_rate() const {
    return static_cast<double>(failures) / static_cast<double>(survivors + failures);
  }
};

struct Outcome {
  explicit Outcome(RunRecord finished, Reducer& reducer = host_reducer(), int usable_threads = 1);

  /// The record as a checkpoint holds it.
  [[nodiscard]] RunRecord stored() const;

  RunRecord record;                      // its points are in the user's units
  std::optional<Ledger> solvers_ledger;  // only if those differ from the solver's
  int threads;                           // for this and for its files
  std::vector<ConfigStats> configs;
  std::vector<Ranking> rankings;  // one for each objective
  Importance importance;
  u64 survivors = 0, failures = 0, regressed = 0, infeasible = 0;
  std::vector<std::string> warnings;  // about failed chains, missing costs and diagnoses
};

/// A linear model in the data's own units.
struct Coefficients {
  std::vector<double> slopes;  // of the features, without the intercept
  double intercept = 0;
};
Coefficients in_data_units(const DataFacts& data, const std::vector<double>& solution);

/// The best configuration of each objective that has a survivor.
std::vector<u32> frontier(const Outcome& outcome);

}  // namespace freemessage::detail

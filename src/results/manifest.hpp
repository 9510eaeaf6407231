// All that statistics and reports need to know of a plan. Checkpoints store it, which is why
// `merge` and `report` need neither the data nor the cost.
#pragma once

#include "data/facts.hpp"
#include "study/variable.hpp"
#include "support/json.hpp"

namespace freemessage::detail {

struct ProblemManifest {
  std::string cost, cost_hash;
  std::vector<std::string> names;
  DataFacts data;
  bool exact = false;   // scored over all rows
  bool linear = false;  // x multiplies the features, so it has coefficients in the data's units
  u64 unnamed = 0;      // the coordinates of a large point
  std::vector<Variable> variables{};

  [[nodiscard]] size_t dimension() const { return names.size() + unnamed; }

  FM_JSON_FIELDS(cost, cost_hash, names, data, exact, linear, unnamed, variables)
};

/// A stochastic constraint.
struct ConstraintManifest {
  std::string name, output, measure;
  bool at_most = true;  // or else at least
  double bound = 0, level = 0.95, above = 0;

  [[nodiscard]] double sign() const { return at_most ? 1 : -1; }
  /// "P(late > 0) <= 0.05"
  [[nodiscard]] std::string statement() const;

  FM_JSON_FIELDS(name, output, measure, at_most, bound, level, above)
};

struct ConfigManifest {
  Json values;    // of the swept keys
  Json settings;  // where its resolved study differs from the first configuration's
  u32 problem = 0;
  u32 objective = 0;  // configurations with the same number minimise the same phi
  u64 replicates = 0, steps = 0, evaluations_per_step = 0, budget = 0, score_samples = 0;
  u64 score_seed = 0;
  bool automatic = false;
  bool probes_leave = false;  // the domain
  Json penalty;               // sigma, if the cost is a loss plus sigma/2 |x|^2
  bool maximize = false;      // the ledger then holds the costs negated
  bool integer = false;       // some coordinates are, or are a Variable: answers do not pool
  u64 search_budget = 0;  // of the budget, what format 2 kept for its search among integer points
  double level = 0.95;    // of the VaR and the CVaR
  std::vector<ConstraintManifest> constraints;
  std::vector<std::string> outputs;  // that an evaluation gives besides the cost
  bool searches = false;             // its method is a search
  std::string update_hash;           // of a user's own

  [[nodiscard]] double sign() const { return maximize ? -1 : 1; }

  FM_JSON_FIELDS_AS(
      "values, settings, problem, objective, replicates, steps, evaluations_per_step, "
      "budget, score_samples, score_seed, automatic, probes_leave, penalty, maximize, whole, "
      "search_budget, level, limits, outputs, searches, update_hash",
      values, settings, problem, objective, replicates, steps, evaluations_per_step, budget,
      score_samples, score_seed, automatic, probes_leave, penalty, maximize, integer, search_budget,
      level, constraints, outputs, searches, update_hash)
};

struct TraceManifest {
  std::vector<u32> configs;  // in order
  u64 replicates = 0, points = 0;
  bool logarithmic = false, quasigradient = false;
  bool is_amended = false;  // it has more than its study asks for: a winner, or an earlier run's

  FM_JSON_FIELDS(configs, replicates, points, logarithmic, quasigradient, is_amended)
};

struct Manifest {
  Json resolved;  // dotted keys of the first configuration
  std::vector<std::string> swept;
  std::vector<ProblemManifest> problems;
  std::vector<ConfigManifest> configs;
  TraceManifest trace;
  bool halving = false;
  bool common_scoring = false;  // release 1.0 scored each replicate on samples of its own
  bool records_calls = false;
  std::vector<std::string> notes;

  [[nodiscard]] const std::vector<std::string>& names(size_t config) const {
    return problems[configs[config].problem].names;
  }
  [[nodiscard]] size_t dimension(size_t config) const {
    return problems[configs[config].problem].dimension();
  }
  [[nodiscard]] const std::vector<Variable>& variables(size_t config) const {
    return problems[configs[config].problem].variables;
  }
  /// A key's resolved value, or null.
  [[nodiscard]] Json setting(size_t config, const std::string& key) const;
  /// The swept values as a person would say them, "sgd, c = 1, batch = 4", without the `omitted`
  /// keys.
  [[nodiscard]] std::string label(size_t config,
                                  const std::vector<std::string>& omitted = {}) const;
  [[nodiscard]] bool share_a_sample(size_t a, size_t b) const {
    return configs[a].score_samples == configs[b].score_samples &&
           configs[a].score_seed == configs[b].score_seed;
  }
  /// The recorded steps of a traced configuration: 0, ..., its last.
  [[nodiscard]] std::vector<u64> trace_steps(size_t config) const;
  /// The configurations of each objective.
  [[nodiscard]] std::vector<std::vector<u32>> by_objective() const;

  FM_JSON_FIELDS(resolved, swept, problems, configs, trace, halving, common_scoring, records_calls,
                 notes)
};

/// A swept value for people: numbers to four digits.
std::string brief(const Json& value);

}  // namespace freemessage::detail

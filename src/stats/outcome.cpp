#include "stats/outcome.hpp"

#include "freemessage/detail/faults.hpp"
#include "stats/contenders.hpp"
#include "stats/describer.hpp"
#include "stats/scoring_error.hpp"
#include "stats/sorted_results.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

class Summariser {
 public:
  Summariser(const RunRecord& record, Reducer& reducer, int threads)
      : manifest_(record.manifest),
        ledger_(record.ledger),
        sorted_(record, reducer),
        describer_(reducer, threads, !manifest_.common_scoring) {}

  ConfigStats summarise(u32 config) {
    ConfigStats stats;
    take_up(config, stats);
    stats.objective = description(kObjective);
    stats.seed_interval = stats.objective.interval;
    widen(stats.objective, kBelow, kAbove);
    stats.held_out_objective = description(kHeldOutObjective);
    widen(stats.held_out_objective, kHeldOutBelow, kHeldOutAbove);
    stats.start_objective = mean_of(kStartObjective);
    stats.scoring_error = mean_of(kScoreError);
    stats.scoring_spread = scoring_spread(ledger_, config);
    stats.moreau = description(kMoreau);
    const ConfigManifest& planned = manifest_.configs[config];
    stats.spent = mean_of(kSpent);
    if (std::isnan(stats.spent))
      stats.spent = static_cast<double>(
          planned.searches ? planned.budget : planned.steps * planned.evaluations_per_step);
    stats.missing = mean_of(kMissing) / stats.spent;
    stats.converged = mean_of(kConverged);
    for (size_t n = 0; n < kStageNames.size(); ++n)
      stats.stages[n] = moments_of(ledger_.found(config, kStages + n)).mean;
    stats.cost = cost_stats(kObjective, kQuantiles);
    stats.held_out_cost = cost_stats(kHeldOutObjective, kHeldOutQuantiles);
    stats.x = x_;
    stats.xavg = xavg_;
    for (const Moments& coordinate : xavg_) stats.solution.push_back(coordinate.mean);
    stats.loss = stats.cost.mean - to_number(planned.penalty) / 2 * mean_square_;
    if (planned.integer && stats.has_solution()) {
      const auto answer =
          ledger_.xavg(config, ledger_.median_chain(config, replicates_).value_or(0));
      stats.solution.assign(answer.begin(), answer.end());
    }
    for (size_t k = 0; k < planned.constraints.size(); ++k)
      stats.constraints.push_back(constraint_stats(k));
    for (size_t i = 0; i < stats.chosen.size(); ++i) {
      stats.chosen[i] = planned.automatic ? median(kAlpha + i) : kNaN;
    }
    return stats;
  }

  Description rescored(const Ranking& ranking) {
    ConfigStats unused;
    take_up(ranking.standings[0].config, unused);
    const bool exact = manifest_.problems[manifest_.configs[config_].problem].exact;
    Description score = description(exact ? kObjective : kRescored);
    if (!manifest_.common_scoring) return score;
    std::vector<Entrant> entrants;
    for (const Standing& standing : ranking.standings) {
      std::vector<double> values = ledger_.column(standing.config, kObjective,
                                                  manifest_.configs[standing.config].replicates);
      std::erase_if(values, [](double value) { return std::isnan(value); });
      if (standing.verdict <= Verdict::worse && values.size() > 1)
        entrants.emplace_back(standing.config, std::move(values));
    }
    if (replicates_ < 2 || entrants.empty()) return score;
    const double mean = score.moments.mean;
    const Contenders::Luck luck = Contenders(std::move(entrants)).luck();
    score.interval.high = std::max(score.interval.high, mean + std::max(luck.reach, luck.shift));
    if (!exact) widen(score, kRescoredBelow, kRescoredAbove);
    score.moments.mean += luck.shift;
    return score;
  }

 private:
  enum Grade : unsigned char { kNoResult, kSurvivor, kSound };

  /// Makes this the configuration at hand, and counts its chains by their fate.
  void take_up(u32 config, ConfigStats& counts) {
    config_ = config;
    replicates_ = manifest_.configs[config].replicates;
    std::vector<unsigned char> grades(replicates_, kNoResult);
    for (u64 replicate = 0; replicate < replicates_; ++replicate) {
      const auto record = ledger_.record(config, replicate);
      if (record[kStatus] == kDropped) ++counts.dropped;
      if (record[kStatus] > 0 && counts.failures++ == 0) counts.first_failure = status_text(record);
      if (record[kStatus] != 0) continue;
      ++counts.survivors;
      const bool is_sound = ledger_.sound(config, replicate);
      if (!is_sound) ++(is_infeasible(record) ? counts.infeasible : counts.regressed);
      grades[replicate] = is_sound ? kSound : kSurvivor;
    }
    const auto first = ledger_.record(config, 0);
    find_moments({first.data(), first.size(), grades});
  }

  /// All that a configuration needs, at once, so that its records cross to a device only once.
  void find_moments(const ChainTable& records) {
    const auto length = static_cast<u32>(manifest_.dimension(config_));
    const u32 constraints = kRecordFields + length,
              xavg = static_cast<u32>(records.fields) - length;
    const auto d = static_cast<u32>(manifest_.names(config_).size());  // none of a large point
    std::vector<Series> series;
    const auto list = [&](u32 first, u32 count, Grade grade, bool squared) {
      for (u32 i = 0; i < count; ++i) series.push_back({first + i, grade, squared});
    };
    list(0, kRecordFields, kSurvivor, false);
    list(constraints, xavg - constraints, kSurvivor, false);
    list(xavg, d, kSurvivor, true);
    const size_t means_only = series.size();
    list(kRecordFields, d, kSound, false);
    list(xavg, d, kSound, false);
    const std::vector<Moments> all = describer_.moments(records, series, means_only);

    fields_.assign(xavg > constraints ? xavg : u32{kRecordFields}, {});
    mean_square_ = 0;
    for (size_t n = 0; n < means_only; ++n) {
      if (series[n].squared)
        mean_square_ += all[n].mean;
      else
        fields_[series[n].field] = all[n];
    }
    xavg_.assign(all.end() - d, all.end());
    x_.assign(all.end() - d - d, all.end() - d);
  }

  [[nodiscard]] double median(size_t field) const {
    return quantile(sorted_.of(config_, field), 0.5);
  }
  [[nodiscard]] double mean_of(size_t field) const { return fields_[field].mean; }
  Description description(size_t field) { return describer_.describe(sorted_.of(config_, field)); }

  /// Adds the scoring error, which all replicates share, to an interval over them.
  void widen(Description& score, size_t below, size_t above) const {
    const double mean = score.moments.mean, down = mean_of(below), up = mean_of(above);
    if (manifest_.common_scoring && std::isnan(down + up)) score.interval = {kNaN, kNaN};
    if (!manifest_.common_scoring || !(down + up > 0)) return;
    // With one replicate, it is that chain's own interval.
    score.interval = {mean - std::hypot(std::fmax(0, mean - score.interval.low), down),
                      mean + std::hypot(std::fmax(0, score.interval.high - mean), up)};
  }

  [[nodiscard]] CostStats cost_stats(size_t objective, size_t first_tail) const {
    const auto mean = [&](Field field) { return mean_of(objective + (field - kObjective)); };
    const double sign = manifest_.configs[config_].sign();
    const auto tail = [&](size_t n) {
      return sign * moments_of(ledger_.found(config_, first_tail + n)).mean;
    };
    CostStats stats{sign * mean(kMean), mean(kDeviation), mean(kSemideviation), {},
                    tail(kValueAtRisk), tail(kTailMean)};
    for (size_t level = 0; level < kTailLevels.size(); ++level) stats.tails[level] = tail(level);
    return stats;
  }

  ConstraintStats constraint_stats(size_t k) {
    const auto field = [&](ConstraintRecord which) {
      return ledger_.constraint_field(config_, k, which);
    };
    ConstraintStats stats{description(field(kConstraintValue)), median(field(kMultiplier))};
    widen(stats.value, field(kConstraintBelow), field(kConstraintAbove));
    return stats;
  }

  const Manifest& manifest_;
  const Ledger& ledger_;
  SortedResults sorted_;
  Describer describer_;
  u32 config_ = 0;
  u64 replicates_ = 0;
  std::vector<Moments> fields_;    // counts and means over the survivors, but for x and xavg
  std::vector<Moments> x_, xavg_;  // over the sound
  double mean_square_ = 0;         // of |xavg|, over the survivors
};

void negate_objectives(ConfigStats& stats) {
  for (Description* each : {&stats.objective, &stats.held_out_objective, &stats.rescored})
    *each = each->negated();
  stats.seed_interval = {-stats.seed_interval.high, -stats.seed_interval.low};
  stats.start_objective = -stats.start_objective;
}

std::vector<std::string> failure_warnings(const Outcome& outcome) {
  if (outcome.failures == 0) return {};
  const Manifest& manifest = outcome.record.manifest;
  std::optional<size_t> first;
  bool outside = false;
  for (size_t config = 0; config < outcome.configs.size(); ++config) {
    if (outcome.configs[config].failures == 0) continue;
    if (!first) first = config;
    for (u64 replicate = 0;
         replicate < manifest.configs[config].replicates && manifest.configs[config].probes_leave;
         ++replicate) {
      outside = outside || outcome.record.ledger.record(config, replicate)[kStatus] ==
                               static_cast<int>(Fault::probe);
    }
  }
  std::vector<std::string> warnings{
      fmt::format("warning: {} of {} failed; the first, in configuration {}: {}", outcome.failures,
                  counted(outcome.failures + outcome.survivors, "chain"), *first,
                  outcome.configs[*first].first_failure)};
  if (outside)
    warnings.emplace_back(
        "warning: probes can leave the domain; if the cost is undefined there, set probes = "
        "\"inside\" under [solver]");
  return warnings;
}

void warn_of_missing_costs(Outcome& outcome) {
  const auto& configs = outcome.configs;
  std::optional<size_t> worst;
  for (size_t config = 0; config < configs.size(); ++config) {
    if (configs[config].missing > (worst ? configs[*worst].missing : 0)) worst = config;
  }
  if (!worst) return;
  outcome.warnings.push_back(fmt::format(
      "warning: the cost was NaN or infinite in {:.3g}% of the evaluations{}; the chains went on, "
      "as solver.on_nan says, and their scores leave such samples out",
      100 * configs[*worst].missing,
      configs.size() > 1 ? fmt::format(" of configuration {}, which had the most", *worst) : ""));
}

/// One warning for each cause, in the words of the best-placed configuration that has it.
void warn_of_diagnoses(Outcome& outcome) {
  struct Case {
    u32 config;
    const Diagnosis* diagnosis;
    u64 others;
  };
  std::vector<std::string> causes;
  std::vector<Case> cases;
  for (const Ranking& ranking : outcome.rankings) {
    for (const Standing& standing : ranking.standings) {
      for (const Diagnosis& diagnosis : outcome.configs[standing.config].diagnoses) {
        if (const size_t place = intern(causes, diagnosis.cause); place < cases.size())
          ++cases[place].others;
        else
          cases.push_back({standing.config, &diagnosis, 0});
      }
    }
  }
  for (const Case& first : cases) {
    const std::string where =
        outcome.configs.size() == 1
            ? ""
            : fmt::format("configuration {} ({}){}: ", first.config,
                          outcome.record.manifest.label(first.config),
                          first.others == 0 ? "" : fmt::format(", like {} more", first.others));
    outcome.warnings.push_back("warning: " + where + first.diagnosis->message());
  }
}

}  // namespace

RunRecord Outcome::stored() const {
  RunRecord copy = record;
  if (solvers_ledger) copy.ledger = *solvers_ledger;
  return copy;
}

Outcome::Outcome(RunRecord finished, Reducer& reducer, int usable_threads)
    : record(std::move(finished)), threads(usable_threads) {
  for (size_t config = 0; config < record.manifest.configs.size(); ++config) {
    if (record.manifest.variables(config).empty()) continue;
    if (!solvers_ledger) solvers_ledger = record.ledger;
    record.ledger.convert_points(
        config, [&](std::span<double> x) { to_users_units(record.manifest.variables(config), x); });
  }
  Summariser summariser(record, reducer, threads);
  for (u32 config = 0; config < record.manifest.configs.size(); ++config) {
    ConfigStats& stats = configs.emplace_back(summariser.summarise(config));
    survivors += stats.survivors;
    failures += stats.failures;
    regressed += stats.regressed;
    infeasible += stats.infeasible;
    if (record.provenance.shards == 1)
      stats.diagnoses =
          diagnose(record.manifest, solvers_ledger ? *solvers_ledger : record.ledger, config);
  }
  for (const std::vector<u32>& rivals : record.manifest.by_objective()) {
    const Ranking& ranking = rankings.emplace_back(rank(record.manifest, record.ledger, rivals));
    for (const Standing& standing : ranking.standings) configs[standing.config].standing = standing;
    if (const auto winner = ranking.winner(); winner && rivals.size() > 1)
      configs[*winner].rescored = summariser.rescored(ranking);
  }
  for (size_t config = 0; config < configs.size(); ++config) {
    if (record.manifest.configs[config].maximize) negate_objectives(configs[config]);
  }
  importance = importance_of(record);
  warnings = failure_warnings(*this);
  warn_of_missing_costs(*this);
  warn_of_diagnoses(*this);
}

Coefficients in_data_units(const DataFacts& data, const std::vector<double>& solution) {
  const size_t features = data.features.size();
  const auto scale = [&](size_t j) { return j < data.scale.size() ? data.scale[j] : 1; };
  const auto centre = [&](size_t j) { return j < data.centre.size() ? data.centre[j] : 0; };
  Coefficients model{{}, centre(features)};
  for (size_t j = 0; j < features; ++j) {
    const double slope = solution[j] * scale(features) / scale(j);
    if (data.intercept && j + 1 == features) {
      model.intercept += slope;
    } else {
      model.slopes.push_back(slope);
      model.intercept -= slope * centre(j);
    }
  }
  return model;
}

std::vector<u32> frontier(const Outcome& outcome) {
  std::vector<u32> configs;
  for (const Ranking& ranking : outcome.rankings) {
    if (const auto winner = ranking.winner()) configs.push_back(*winner);
  }
  return configs;
}

}  // namespace freemessage::detail

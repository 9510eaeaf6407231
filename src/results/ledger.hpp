// Every number that a run has produced so far. What is not yet known is NaN, so shards merge by
// filling each other's gaps.
#pragma once

#include <array>

#include "results/manifest.hpp"

namespace freemessage::detail {

/// A chain's record: these fields, then x, a ConstraintRecord for each stochastic constraint, and
/// xavg. Checkpoints store the fields by name.
enum Field : int {
  kStatus,  // a Fault, kDropped, kUnfinished, or NaN while the chain is pending
  kFaultStep,
  kObjective,
  kMean,
  kDeviation,
  kSemideviation,
  kBelow,             // the true objective lies from this far below kObjective ...
  kAbove,             // ... to this far above it, with 95% confidence
  kHeldOutObjective,  // the same six on the held-out rows
  kHeldOutMean,
  kHeldOutDeviation,
  kHeldOutSemideviation,
  kHeldOutBelow,
  kHeldOutAbove,
  kRescored,
  kRescoredBelow,
  kRescoredAbove,
  kScoreError,      // the standard error of kObjective
  kStartObjective,  // at the chain's starting point
  kStartMargin,     // how far above that a chain must end to be clearly worse
  kBroken,          // how many constraints the answer clearly breaks
  kMoreau,
  kMissing,    // evaluations that gave no finite cost, where those do not stop a chain
  kSpent,      // evaluations, by a search
  kConverged,  // 1 if a search has evidence of a local optimum, and 0 if it has none
  kAlpha,
  kBeta,
  kGamma,
  kMu,
  kUnit,
  kY,
  kZ,  // as the automatic schedule chose them
  kRecordFields
};

/// A stochastic constraint at a chain's answer, in the output's own sign.
enum ConstraintRecord : int {
  kConstraintValue,
  kConstraintBelow,
  kConstraintAbove,
  kMultiplier,
  kConstraintFields
};

/// The cost's quantiles are taken at these levels.
constexpr std::array kTailLevels{0.5, 0.9, 0.95, 0.99};

constexpr std::array kStageNames{"trust-region",   "cma-es",        "stochastic-newton",
                                 "integer-search", "careful-steps", "bold-steps",
                                 "survey"};

/// Each configuration's first replicates are looked at more closely.
constexpr u64 kInspectedReplicates = 4;

/// What is found out about them, also stored by name. run/audit.hpp explains the later ones.
enum Finding : int {
  kQuantiles,
  kValueAtRisk = kQuantiles + kTailLevels.size(),
  kTailMean,                        // the CVaR
  kHeldOutQuantiles,                // the same six on the held-out rows
  kBlocks = 2 * kHeldOutQuantiles,  // of its Score
  kStartSize = kBlocks + 16,        // of the costs at the start
  kReplayGap,
  kFlat,
  kGain,
  kGainDeviation,
  kUnbounded,
  kRareShare,
  kStages,  // the evaluations that each of kStageNames took
  kFindings = kStages + kStageNames.size()
};

/// The names under which a ledger's numbers are stored.
struct LedgerNames {
  std::vector<std::string> fields, findings;
  bool operator==(const LedgerNames&) const = default;
};
const LedgerNames& ledger_names();

/// The field with this name, or kRecordFields.
Field field_named(std::string_view name);
/// The same, or kFindings.
Finding finding_named(std::string_view name);

/// What trace.quasigradient adds to each point of a trace.
inline constexpr std::array kGradientColumns{"g_norm", "g_variance", "y", "z"};

constexpr double kDropped = -1, kUnfinished = -2;

/// Costs kept for histograms, from replicate 0 of the first configurations.
constexpr size_t kKeptCosts = 2048;
constexpr size_t kKeptConfigs = 16;

inline bool has_regressed(std::span<const double> record) {
  return record[kStatus] == 0 &&
         record[kObjective] - record[kBelow] > record[kStartObjective] + record[kStartMargin];
}

inline bool is_infeasible(std::span<const double> record) {
  return record[kStatus] == 0 && record[kBroken] > 0;
}

class Ledger {
 public:
  Ledger() = default;
  explicit Ledger(const Manifest& manifest, const LedgerNames& names = ledger_names(),
                  int threads = 1);
  static double count_values(const Manifest& manifest, const LedgerNames& names = ledger_names());

  /// The same results with today's fields, given the names of this ledger's own.
  [[nodiscard]] Ledger renamed(const Manifest& manifest, const LedgerNames& names) const;

  /// The same results within a manifest that has more: configuration i goes to `places[i]`.
  [[nodiscard]] Ledger carried_over(const Manifest& manifest, std::span<const u32> places) const;

  /// Changes each x, xavg and traced point of a configuration in place.
  void convert_points(size_t config, const std::function<void(std::span<double>)>& convert);

  // Each accessor comes in a const and a writable form.
  std::span<double> record(size_t config, size_t replicate) {
    return at(places_[config].record(replicate));
  }
  [[nodiscard]] std::span<const double> record(size_t config, size_t replicate) const {
    return at(places_[config].record(replicate));
  }
  /// Of a replicate below kInspectedReplicates.
  std::span<double> findings(size_t config, size_t replicate) {
    return at(places_[config].findings(replicate));
  }
  [[nodiscard]] std::span<const double> findings(size_t config, size_t replicate) const {
    return at(places_[config].findings(replicate));
  }
  /// Empty for later configurations.
  std::span<double> costs(size_t config) { return at(places_[config].costs); }
  [[nodiscard]] std::span<const double> costs(size_t config) const {
    return at(places_[config].costs);
  }
  /// The objective, then x.
  std::span<double> trace(size_t config, size_t replicate, size_t point) {
    return at(places_[config].trace(replicate, point));
  }
  [[nodiscard]] std::span<const double> trace(size_t config, size_t replicate, size_t point) const {
    return at(places_[config].trace(replicate, point));
  }
  /// Of kGradientColumns, or empty.
  std::span<double> gradient(size_t config, size_t replicate, size_t point) {
    return at(places_[config].gradient(replicate, point));
  }
  [[nodiscard]] std::span<const double> gradient(size_t config, size_t replicate,
                                                 size_t point) const {
    return at(places_[config].gradient(replicate, point));
  }
  std::span<double> values() { return values_; }
  [[nodiscard]] std::span<const double> values() const { return values_; }

  [[nodiscard]] size_t traced_replicates(size_t config) const { return places_[config].traced; }
  /// Whether the chain has a result.
  [[nodiscard]] bool ok(size_t config, size_t replicate) const {
    return record(config, replicate)[kStatus] == 0;
  }
  /// Whether it has one that may win and be pooled.
  [[nodiscard]] bool sound(size_t config, size_t replicate) const {
    return ok(config, replicate) && !regressed(config, replicate) &&
           !is_infeasible(record(config, replicate));
  }
  /// The place in a record of one number of stochastic constraint k.
  [[nodiscard]] size_t constraint_field(size_t config, size_t k, ConstraintRecord which) const {
    return kRecordFields + places_[config].dimension + k * kConstraintFields + which;
  }
  /// Whether the chain has a result, and it is clearly worse than its start.
  [[nodiscard]] bool regressed(size_t config, size_t replicate) const {
    return has_regressed(record(config, replicate));
  }
  [[nodiscard]] std::span<const double> x(size_t config, size_t replicate) const {
    return record(config, replicate).subspan(kRecordFields, places_[config].dimension);
  }
  [[nodiscard]] std::span<const double> xavg(size_t config, size_t replicate) const {
    return record(config, replicate).last(places_[config].dimension);
  }
  /// One finding of each inspected replicate that is ok.
  [[nodiscard]] std::vector<double> found(size_t config, size_t finding) const;
  /// The replicate whose objective is the median: of the sound ones if there are any; then of those
  /// with a score; then of any that has got somewhere.
  [[nodiscard]] std::optional<size_t> median_chain(size_t config, size_t replicates) const;
  /// One field of the first replicates: NaN for those that are not ok.
  [[nodiscard]] std::vector<double> column(size_t config, size_t field, size_t replicates) const;

 private:
  struct Extent {
    size_t start, size;
  };
  struct Place {
    size_t fields, finding_count, dimension, constraints, replicates, inspected, traced, points;
    size_t gradient_columns;
    size_t records_start, findings_start, trace_start;
    Extent costs;

    [[nodiscard]] Extent record(size_t replicate) const {
      return item(records_start, replicate,
                  fields + 2 * dimension + constraints * kConstraintFields);
    }
    [[nodiscard]] Extent findings(size_t replicate) const {
      return item(findings_start, replicate, finding_count);
    }
    [[nodiscard]] Extent trace(size_t replicate, size_t point) const {
      return {trace_start + (replicate * points + point) * (dimension + 1 + gradient_columns),
              dimension + 1};
    }
    [[nodiscard]] Extent gradient(size_t replicate, size_t point) const {
      return {trace(replicate, point).start + dimension + 1, gradient_columns};
    }
    static Extent item(size_t start, size_t index, size_t size) {
      return {start + index * size, size};
    }
  };

  /// Returns the number of values.
  static size_t lay_out(const Manifest& manifest, const LedgerNames& names,
                        std::vector<Place>& places);
  std::span<double> at(Extent extent) { return {values_.data() + extent.start, extent.size}; }
  [[nodiscard]] std::span<const double> at(Extent extent) const {
    return {values_.data() + extent.start, extent.size};
  }

  std::vector<Place> places_;
  std::vector<double> values_;
};

/// "ok", or what is wrong with the chain.
std::string status_text(std::span<const double> record);

}  // namespace freemessage::detail

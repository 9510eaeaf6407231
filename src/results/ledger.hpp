// Every number that a run has produced so far. What is not yet known is NaN, so shards merge by
// filling each other's gaps.
#pragma once

#include <array>

#include "results/manifest.hpp"

namespace freemessage::detail {

/// A chain's record: these fields, then x, then xavg. Checkpoints store them by kFieldNames.
enum Field : int {
  kStatus,  // a Fault, kDropped, or NaN while the chain is pending
  kFaultStep,
  kObjective,
  kMean,
  kDeviation,
  kSemideviation,
  kRescored,
  kHeldOutObjective,
  kHeldOutMean,
  kHeldOutDeviation,
  kHeldOutSemideviation,
  kMoreau,
  kMissing,  // evaluations that gave no finite cost, where those do not stop a chain
  kAlpha,
  kBeta,
  kGamma,
  kMu,
  kUnit,
  kY,
  kZ,  // as the automatic schedule chose them
  kRecordFields
};

constexpr std::array<std::string_view, kRecordFields> kFieldNames{"status",
                                                                  "fault_step",
                                                                  "objective",
                                                                  "mean",
                                                                  "deviation",
                                                                  "semideviation",
                                                                  "rescored",
                                                                  "held_out_objective",
                                                                  "held_out_mean",
                                                                  "held_out_deviation",
                                                                  "held_out_semideviation",
                                                                  "moreau",
                                                                  "missing",
                                                                  "alpha",
                                                                  "beta",
                                                                  "gamma",
                                                                  "mu",
                                                                  "unit",
                                                                  "y",
                                                                  "z"};
static_assert(!kFieldNames.back().empty());

/// The field with this name, or kRecordFields.
Field field_named(std::string_view name);

constexpr double kDropped = -1;

/// The cost's quantiles at these levels are taken in each configuration's first replicates.
constexpr std::array kTailLevels{0.5, 0.9, 0.95, 0.99};
constexpr u64 kTailReplicates = 4;

/// Costs kept for histograms, from replicate 0 of the first configurations.
constexpr size_t kKeptCosts = 2048;
constexpr size_t kKeptConfigs = 16;

class Ledger {
 public:
  Ledger() = default;
  explicit Ledger(const Manifest& manifest, size_t fields = kRecordFields);
  static double count_values(const Manifest& manifest, size_t fields = kRecordFields);

  /// The same results with today's fields, given the names of this ledger's own.
  [[nodiscard]] Ledger renamed(const Manifest& manifest,
                               const std::vector<std::string>& names) const;

  // Each accessor comes in a const and a writable form.
  std::span<double> record(size_t config, size_t replicate) {
    return at(places_[config].record(replicate));
  }
  [[nodiscard]] std::span<const double> record(size_t config, size_t replicate) const {
    return at(places_[config].record(replicate));
  }
  /// kTailLevels on the training rows, then on the held-out ones.
  std::span<double> tails(size_t config, size_t replicate) {
    return at(places_[config].tails(replicate));
  }
  [[nodiscard]] std::span<const double> tails(size_t config, size_t replicate) const {
    return at(places_[config].tails(replicate));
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
  std::span<double> values() { return values_; }
  [[nodiscard]] std::span<const double> values() const { return values_; }

  [[nodiscard]] size_t traced_replicates(size_t config) const { return places_[config].traced; }
  [[nodiscard]] bool ok(size_t config, size_t replicate) const {
    return record(config, replicate)[kStatus] == 0;
  }
  [[nodiscard]] std::span<const double> x(size_t config, size_t replicate) const {
    return record(config, replicate).subspan(kRecordFields, places_[config].dimension);
  }
  [[nodiscard]] std::span<const double> xavg(size_t config, size_t replicate) const {
    return record(config, replicate).last(places_[config].dimension);
  }
  /// One field of the first replicates: NaN for those that are not ok.
  [[nodiscard]] std::vector<double> column(size_t config, size_t field, size_t replicates) const;

 private:
  struct Extent {
    size_t start, size;
  };
  struct Place {
    size_t fields, dimension, traced, points;
    size_t records_start, tails_start, trace_start;
    Extent costs;

    [[nodiscard]] Extent record(size_t replicate) const {
      return item(records_start, replicate, fields + 2 * dimension);
    }
    [[nodiscard]] Extent tails(size_t replicate) const {
      return item(tails_start, replicate, 2 * kTailLevels.size());
    }
    [[nodiscard]] Extent trace(size_t replicate, size_t point) const {
      return item(trace_start, replicate * points + point, dimension + 1);
    }
    static Extent item(size_t start, size_t index, size_t size) {
      return {start + index * size, size};
    }
  };

  /// Returns the number of values.
  static size_t lay_out(const Manifest& manifest, size_t fields, std::vector<Place>& places);
  std::span<double> at(Extent extent) { return {values_.data() + extent.start, extent.size}; }
  [[nodiscard]] std::span<const double> at(Extent extent) const {
    return {values_.data() + extent.start, extent.size};
  }

  std::vector<Place> places_;
  std::vector<double> values_;
};

/// "ok", or why the chain has no result.
std::string status_text(std::span<const double> record);

}  // namespace freemessage::detail

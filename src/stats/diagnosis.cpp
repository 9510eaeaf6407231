#include "stats/diagnosis.hpp"

#include "freemessage/detail/faults.hpp"
#include "stats/describe.hpp"
#include "stats/scoring_error.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

constexpr const char* kUseAuto = "use solver.method = \"auto\"";

double median_of(std::vector<double> values) {
  std::erase_if(values, [](double value) { return std::isnan(value); });
  double median = kNaN;
  if (!values.empty()) select_quantiles(values, std::array{0.5}, {&median, 1});
  return median;
}

/// Whether sorted values fall into separate heaps, each of two or more. `wobble` is how much one
/// chain's value moves by itself.
bool has_heaps(const std::vector<double>& sorted, double wobble) {
  const size_t edge = std::max<size_t>(2, sorted.size() / 20);
  std::vector<double> gaps;
  double widest = 0;
  for (size_t i = 1; i < sorted.size(); ++i) {
    gaps.push_back(sorted[i] - sorted[i - 1]);
    if (i >= edge && i + edge <= sorted.size()) widest = std::max(widest, gaps.back());
  }
  const double range = sorted[sorted.size() - edge] - sorted[edge - 1];
  // The upper quartile, since half the chains may sit together on a bound, with no gaps at all.
  sort_numbers(gaps);
  const double usual = gaps[3 * (gaps.size() - 1) / 4];
  return widest > std::max({10 * wobble, 30 * usual, range / 4});
}

class Doctor {
  using Verdict = std::optional<Diagnosis>;

 public:
  Doctor(const Manifest& manifest, const Ledger& ledger, u32 config)
      : manifest_(manifest),
        ledger_(ledger),
        config_(config),
        planned_(manifest.configs[config]),
        method_(display(manifest.setting(config, "solver.method"))) {
    constexpr u64 kEnoughChains = 4096;
    for (u64 replicate = 0; replicate < planned_.replicates; ++replicate) {
      failures_ += ledger.record(config, replicate)[kStatus] > 0 ? 1 : 0;
      diverged_ +=
          ledger.record(config, replicate)[kStatus] == static_cast<int>(Fault::diverged) ? 1 : 0;
      regressed_ += ledger.regressed(config, replicate) ? 1 : 0;
      if (!ledger.ok(config, replicate)) continue;
      ++survivors_;
      infeasible_ += is_infeasible(ledger.record(config, replicate)) ? 1 : 0;
      if (ledger.sound(config, replicate) && sound_.size() < kEnoughChains)
        sound_.push_back(replicate);
    }
    start_ = median_of(column(kStartObjective));
    objectives_ = column(kObjective);
    sort_numbers(objectives_);
    typical_ = quantile(objectives_, 0.5);
    find_best();
  }

  [[nodiscard]] std::vector<Diagnosis> diagnose() const {
    std::vector<Diagnosis> all;
    const auto add = [&](Verdict verdict) {
      if (verdict) all.push_back(*verdict);
      return verdict && verdict->doubts_answer;
    };
    add(broken_constraint());
    const bool lost_in_noise = add(no_replay());
    if (!lost_in_noise && !add(rare_tail()) && planned_.steps > 0 && !add(unbounded()) &&
        !add(flat())) {
      add(no_progress());
      if (!has_stalled()) add(unconverged());
      if (!add(several_minima())) add(disagreement());
    }
    if (Verdict overflow = beyond_f32(); overflow && (failures_ > 0 || !all.empty()))
      return {*overflow};
    return all;
  }

 private:
  [[nodiscard]] std::vector<double> column(Field field) const {
    std::vector<double> values;
    values.reserve(sound_.size());
    for (const u64 replicate : sound_) values.push_back(ledger_.record(config_, replicate)[field]);
    return values;
  }
  /// Over the audited chains; NaN if there are none.
  [[nodiscard]] double found(Finding finding) const {
    return median_of(ledger_.found(config_, finding));
  }
  [[nodiscard]] bool is_auto() const { return planned_.searches || method_ == "auto"; }

  /// The key that holds the budget.
  [[nodiscard]] std::string budget_key() const {
    for (const char* key : {"run.calls", "run.steps"}) {
      if (!manifest_.setting(config_, key).is_null()) return key;
    }
    return "run.evaluations";
  }
  [[nodiscard]] bool is_bounded() const {
    return manifest_.setting(config_, "domain.kind") != "free";
  }
  /// Whether the method is a search that says if it has converged, and whether most chains have
  /// not.
  [[nodiscard]] bool judges_itself() const { return !std::isnan(median_of(column(kConverged))); }
  [[nodiscard]] bool lacks_evidence() const { return median_of(column(kConverged)) < 1; }

  /// The lowest objective that the audit has shown to be within reach.
  void find_best() {
    for (const u64 replicate : sound_) {
      if (replicate >= kInspectedReplicates) break;
      const auto findings = ledger_.findings(config_, replicate);
      const double reached = ledger_.record(config_, replicate)[kObjective] - findings[kGain];
      if (std::isnan(reached) || reached >= best_) continue;
      best_ = reached;
      best_deviation_ = findings[kGainDeviation];
    }
  }

  /// Whether an objective that is `excess` above one with this deviation is worth a warning. It
  /// must be notable beside the noise or beside the progress made. Where the noise vanishes at the
  /// optimum, only the progress sets a scale.
  [[nodiscard]] bool matters(double excess, double deviation) const {
    const double progress = std::isnan(start_) ? kInfinity : std::abs(start_ - typical_) + excess;
    const double least = deviation < 1e-4 * excess ? 1e-4 : 1e-13;
    return excess > std::clamp(progress / 4, 0.01 * deviation, kNotableDeviations * deviation) &&
           excess > least * (std::isinf(progress) ? std::abs(typical_) : progress) &&
           excess > 1e-6 * std::abs(typical_);
  }
  [[nodiscard]] bool falls_short() const {
    return !std::isnan(best_) && matters(typical_ - best_, best_deviation_);
  }
  /// A start that was the optimum already is no fault, but only a second opinion can tell.
  [[nodiscard]] bool has_stalled() const {
    if (judges_itself() && !falls_short()) return lacks_evidence() && typical_ >= start_;
    const bool has_opinion = !std::isnan(found(kUnbounded));
    return has_opinion ? falls_short() && start_ - typical_ <= 0.01 * (typical_ - best_)
                       : typical_ >= start_;
  }

  /// An objective in the cost's own sign.
  [[nodiscard]] double shown(double objective) const { return planned_.sign() * objective; }

  [[nodiscard]] Verdict broken_constraint() const {
    if (infeasible_ == 0) return {};
    const std::string chains = fmt::format("{} of {}", infeasible_, counted(survivors_, "chain"));
    for (size_t k = 0; k < planned_.constraints.size(); ++k) {
      const ConstraintManifest& constraint = planned_.constraints[k];
      for (u64 replicate = 0; replicate < planned_.replicates; ++replicate) {
        const auto record = ledger_.record(config_, replicate);
        const double value = record[ledger_.constraint_field(config_, k, kConstraintValue)];
        const double margin = record[ledger_.constraint_field(
            config_, k, constraint.at_most ? kConstraintBelow : kConstraintAbove)];
        if (!is_infeasible(record) || constraint.sign() * (value - constraint.bound) <= margin)
          continue;
        return Diagnosis{
            "breaks-constraint",
            fmt::format("{} broke a constraint, such as {} with {:.4g}", chains,
                        constraint.statement(), value),
            "check that it can be met, start from a point that meets it, or raise " + budget_key()};
      }
    }
    return Diagnosis{"breaks-constraint",
                     chains + " found no whole point that meets the linear constraints",
                     "check that there is one, or ease an equality into two bounds"};
  }

  [[nodiscard]] Verdict beyond_f32() const {
    const double size = ledger_.findings(config_, 0)[kStartSize];
    const bool is_extreme = size > 1e17 || (size > 0 && size < 1e-17);
    if (!is_extreme || manifest_.setting(config_, "run.precision") != "f32") return {};
    return Diagnosis{"f32-overflow",
                     fmt::format("the cost is about {:.2g} at the start, and its square {} in f32",
                                 size, size > 1 ? "overflows" : "underflows"),
                     "use run.precision = \"f64\", or change the cost's unit"};
  }

  [[nodiscard]] Verdict no_replay() const {
    const double gap = found(kReplayGap);
    if (!(gap > 1e-9 * (std::abs(found_field(kMean)) + found_field(kDeviation)))) return {};
    const std::string evidence = fmt::format(
        "the cost's noise does not replay: at one point and on one sample it changed by {:.2g}",
        gap);
    const std::string remedy =
        "draw all its randomness from `noise`, or from the seed that it is given";
    if (is_auto()) {
      return Diagnosis{"noise-does-not-replay", evidence,
                       "auto copes, but is less accurate and cannot repeat; " + remedy, false};
    }
    return Diagnosis{"noise-does-not-replay", evidence + ", which drowns the differences",
                     fmt::format("{}, or {}", remedy, kUseAuto)};
  }
  [[nodiscard]] double found_field(Field field) const {
    return median_of(
        ledger_.column(config_, field, std::min(planned_.replicates, kInspectedReplicates)));
  }

  [[nodiscard]] Verdict rare_tail() const {
    const double scale =
        std::max(found_field(kDeviation), found_field(kObjective) - found_field(kMean));
    const double share = std::fmax(found_field(kAbove) / scale, found(kRareShare));
    // Even an exponential tail leaves a margin of up to this many deviations.
    const double usual = 40 / std::sqrt(static_cast<double>(planned_.score_samples));
    if (!(share > std::max(kNotableDeviations, usual)) ||
        scale <= 1e-9 * std::abs(found_field(kMean)))
      return {};
    return Diagnosis{"rare-tail",
                     fmt::format("the objective hangs on costs too rare for the scoring sample of "
                                 "{}, and perhaps for the chains",
                                 counted(planned_.score_samples, "draw")),
                     fmt::format("{}raise {} and score.samples tenfold or more",
                                 is_auto() ? "" : std::string(kUseAuto) + ", and ", budget_key())};
  }

  [[nodiscard]] Verdict unbounded() const {
    // A search keeps no step that goes uphill, so it only diverges downhill or on the level.
    const bool ran_away = is_auto() && 2 * diverged_ >= planned_.replicates;
    if (!ran_away && !(found(kUnbounded) > 0)) return {};
    return Diagnosis{
        "unbounded",
        "x is running off to infinity: however far it goes, the objective gets no worse",
        manifest_.problems[planned_.problem].cost == "logistic"
            ? "the classes are separable, so set problem.sigma above 0"
        : is_bounded() ? "bound each variable on both sides, or add a penalty on x"
                       : "bound the domain, or add a penalty on x"};
  }

  [[nodiscard]] Verdict flat() const {
    if (!(found(kFlat) > 0) || !(falls_short() || typical_ >= start_)) return {};
    return Diagnosis{"flat",
                     "the probes change nothing, as on a plateau or where the cost rounds x",
                     is_auto() ? "check that the cost depends on x, and start where it does"
                               : fmt::format("{}, which widens them", kUseAuto)};
  }

  [[nodiscard]] Verdict no_progress() const {
    if (regressed_ == 0 && !has_stalled()) return {};
    const std::string remedy =
        is_auto() ? fmt::format("start each variable at its order of magnitude{}, or raise {}",
                                is_bounded() ? "" : ", bound the domain", budget_key())
                  : fmt::format("{}, which finds the scales, walls and jumps", kUseAuto);
    if (regressed_ == 0) {
      return Diagnosis{
          "no-better-than-start",
          fmt::format(
              "the answer is no better than the start: its objective is {:.4g}, against {:.4g}",
              shown(typical_), shown(start_)),
          remedy};
    }
    return Diagnosis{
        "no-better-than-start",
        fmt::format("{} of {} ended clearly worse than the start, whose objective is {:.4g}, and "
                    "{} left out of the pooled solution",
                    regressed_, counted(survivors_, "chain"),
                    shown(median_of(ledger_.column(config_, kStartObjective, planned_.replicates))),
                    regressed_ == 1 ? "is" : "are"),
        remedy};
  }

  [[nodiscard]] Verdict unconverged() const {
    const std::string remedy =
        fmt::format("{}raise {}", is_auto() ? "" : std::string(kUseAuto) + ", or ", budget_key());
    if (!falls_short() || !matters(found(kGain), found(kGainDeviation))) {
      if (!lacks_evidence()) return {};
      return Diagnosis{"still-improving",
                       "the budget ended before the search had evidence of a local optimum",
                       remedy};
    }
    return Diagnosis{"still-improving",
                     fmt::format("the objective was still improving when the budget ended: it is "
                                 "{:.4g}, and a short search from there reached {:.4g}",
                                 shown(typical_), shown(best_)),
                     remedy};
  }

  [[nodiscard]] Verdict disagreement() const {
    if (objectives_.size() < 2) return {};
    // Where a constraint sets the objective, the cost itself may have no noise to measure it by.
    if (!planned_.constraints.empty() &&
        quantile(objectives_, 0.9) - quantile(objectives_, 0.1) < 0.1 * std::abs(typical_))
      return {};
    const std::vector<double> objectives = column(kObjective);
    const u64 lowest = sound_[std::ranges::min_element(objectives) - objectives.begin()];
    const double low = quantile(objectives_, 0.05);
    const double noise = 4 * std::fmax(0, scoring_spread(ledger_, config_));
    const double excess = moments_of(objectives_).mean - low - noise;
    // If even the best seeds are far from the optimum, that is the thing to say.
    if (!matters(excess, ledger_.record(config_, lowest)[kDeviation]) ||
        (unconverged() && matters(low - best_, best_deviation_)))
      return {};
    return Diagnosis{"seeds-disagree",
                     fmt::format("the seeds disagree: their objectives run from {:.4g} to {:.4g}",
                                 shown(objectives_.front()), shown(objectives_.back())),
                     fmt::format("{}raise {}, or take the best row of chains.csv",
                                 is_auto() ? "" : std::string(kUseAuto) + ", ", budget_key())};
  }

  [[nodiscard]] Verdict several_minima() const {
    constexpr size_t kFewestChains = 8, kMostChains = 256;
    const size_t count = std::min(sound_.size(), kMostChains);
    if (count < kFewestChains || planned_.integer) return {};  // whole answers always come in heaps
    double size = 0;
    for (const double value : ledger_.xavg(config_, sound_[0]))
      size = std::max(size, std::abs(value));
    // A search's answer is often its last point too, which then shows no wobble at all.
    const double least_wobble = planned_.searches ? 1e-2 : 1e-3;
    for (size_t i = 0; i < manifest_.names(config_).size(); ++i) {
      std::vector<double> values, wobbles;
      for (size_t n = 0; n < count; ++n) {
        values.push_back(ledger_.xavg(config_, sound_[n])[i]);
        wobbles.push_back(std::abs(ledger_.x(config_, sound_[n])[i] - values.back()));
      }
      const double wobble = std::max(moments_of(wobbles).mean, least_wobble * size);
      if (const auto [least, most] = std::ranges::minmax(values); most - least <= 10 * wobble)
        continue;
      sort_numbers(values);
      if (!has_heaps(values, wobble)) continue;
      return Diagnosis{
          "several-minima",
          fmt::format("the seeds disagree, as if there were several minima: coordinate {} ends in "
                      "separate places from {:.4g} to {:.4g}, "
                      "so the pooled solution may lie between them",
                      shorten(manifest_.names(config_)[i]), values.front(), values.back()),
          "take the best row of chains.csv, or start from it"};
    }
    return {};
  }

  const Manifest& manifest_;
  const Ledger& ledger_;
  u32 config_;
  const ConfigManifest& planned_;
  std::string method_;
  u64 survivors_ = 0, failures_ = 0, diverged_ = 0, regressed_ = 0, infeasible_ = 0;
  std::vector<u64> sound_;          // replicates with a result that is not worse than the start
  std::vector<double> objectives_;  // theirs, sorted
  double start_, typical_;          // median objectives
  double best_ = kNaN, best_deviation_ = kNaN;
};

}  // namespace

std::vector<Diagnosis> diagnose(const Manifest& manifest, const Ledger& ledger, u32 config) {
  if (!manifest.common_scoring) return {};
  return Doctor(manifest, ledger, config).diagnose();
}

}  // namespace freemessage::detail

#include "run/audit.hpp"

#include "plan/search_problem.hpp"
#include "plan/wide.hpp"
#include "run/searches.hpp"
#include "support/host_random.hpp"

namespace freemessage::detail {
namespace {

/// A point near a chain's answer.
struct Candidate {
  std::vector<double> x;
  Score<double> score{};
};

class Auditor {
 public:
  Auditor(const Plan& plan, Driver& driver, Ledger& ledger, std::vector<ChainId> chains)
      : plan_(plan),
        driver_(driver),
        ledger_(ledger),
        chains_(std::move(chains)),
        group_(plan.group_of(chains_[0].config)),
        host_(group_, group_.shape),
        is_external_(static_cast<bool>(group_.problem->cost.external)) {}

  void run() {
    best_ = stored_points(&Ledger::xavg);
    // A search that judges itself has found that out already.
    if (std::isnan(ledger_.record(chains_[0].config, chains_[0].replicate)[kConverged])) poke();
    look_for_rare_costs();
    // Under stochastic constraints a lower objective proves nothing.
    if (group_.shape.steps == 0 || group_.shape.constraints > 0) return;
    // A wide search has raced its own points, and a network that saturates would seem unbounded.
    if (is_wide(group_)) return;
    score(best_);
    answers_ = best_;
    consider(stored_points(&Ledger::x));
    // Whoever picks a method with narrow probes may count on the cost's seeing no far point. An
    // exception from a compiled cost can be dropped; one from the caller's own code cannot.
    if (is_external_ && group_.search == nullptr) return;
    try {
      if (!is_external_) consider(second_opinions());
      follow_rays();
    } catch (const Error&) {
      if (is_external_) throw;
    }
  }

 private:
  using Candidates = std::vector<Candidate>;  // one for each chain

  [[nodiscard]] std::span<double> findings(size_t i) const {
    return ledger_.findings(chains_[i].config, chains_[i].replicate);
  }
  [[nodiscard]] const Settings<double>& settings(size_t i) const {
    return plan_.configs[chains_[i].config].settings;
  }

  [[nodiscard]] Candidates stored_points(std::span<const double> (Ledger::*which)(size_t, size_t)
                                             const) const {
    Candidates points;
    for (const ChainId& chain : chains_) {
      const auto x = (ledger_.*which)(chain.config, chain.replicate);
      points.push_back({{x.begin(), x.end()}});
    }
    return points;
  }

  /// Scores the candidates that have a point. The others get an objective of NaN.
  void score(Candidates& candidates, ScoringSample sample = {.share = 0.25, .most = 16384},
             const Driver::UseScore& use = {}) const {
    sample.errand = Errand::audit;
    std::vector<size_t> present;
    std::vector<ChainId> chains;
    for (size_t i = 0; i < candidates.size(); ++i) {
      candidates[i].score.objective = kNaN;
      if (candidates[i].x.empty()) continue;
      present.push_back(i);
      chains.push_back(chains_[i]);
    }
    driver_.score(
        chains, sample,
        [&](size_t n, std::span<double> out) {
          std::ranges::copy(candidates[present[n]].x, out.begin());
        },
        [&](size_t n, const Scored& scored) {
          candidates[present[n]].score = scored.score;
          if (use) use(present[n], scored);
        });
  }

  [[nodiscard]] double probe_radius(size_t i) const {
    const double chosen = ledger_.record(chains_[i].config, chains_[i].replicate)[kMu];
    const MethodFacts method = method_facts(group_.shape);
    if (group_.search != nullptr)
      return 8 * settings(i).distance_guess;  // as wide as auto's first probes can get
    if (method.uses_gradient) return Automatic::kMuShare * settings(i).distance_guess;
    return chosen > 0 ? chosen : settings(i).mu;
  }

  /// Evaluates the answer twice, and a probe to either side of it, on the same few samples.
  void poke() {
    const u32 samples = is_external_ ? 4 : 64;
    const HostRandom random(0, Phase::start);
    std::vector<std::vector<double>> at_answer(chains_.size());
    const auto largest_changes = [&](double sign) {
      Candidates probes = best_;
      for (size_t i = 0; i < probes.size() && sign != 0; ++i) {
        for (size_t j = 0; j < probes[i].x.size(); ++j)
          probes[i].x[j] += sign * probe_radius(i) * random.normal(0, j);
        host_.project(settings(i), probes[i].x);
      }
      std::vector<double> changes(probes.size());
      score(probes, {.most = samples, .kept = samples}, [&](size_t i, const Scored& scored) {
        if (at_answer[i].empty()) at_answer[i].assign(scored.costs.begin(), scored.costs.end());
        for (size_t n = 0; n < scored.costs.size(); ++n)
          changes[i] = std::max(changes[i], std::abs(scored.costs[n] - at_answer[i][n]));
      });
      return changes;
    };
    largest_changes(0);
    const std::vector<double> again = largest_changes(0);
    for (size_t i = 0; i < chains_.size(); ++i) findings(i)[kReplayGap] = again[i];
    if (group_.shape.steps == 0) return;
    const std::vector<double> ahead = largest_changes(1), behind = largest_changes(-1);
    for (size_t i = 0; i < chains_.size(); ++i)
      findings(i)[kFlat] = ahead[i] + behind[i] == 0 ? 1 : 0;
  }

  /// The scoring sample may have missed a rare cost altogether, so replicate 0 gets a larger one.
  void look_for_rare_costs() const {
    if (is_external_ || group_.problem->exact()) return;
    std::map<u64, Candidates> by_share;
    for (size_t i = 0; i < chains_.size(); ++i) {
      if (chains_[i].replicate > 0) continue;
      const u64 share =
          std::clamp<u64>(plan_.manifest.configs[chains_[i].config].replicates / 2, 1, 8);
      by_share.try_emplace(share, chains_.size()).first->second[i] = best_[i];
    }
    for (auto& [share, points] : by_share) {
      const auto times = static_cast<double>(share);
      score(points, {.phase = Phase::rescore, .share = times}, [&](size_t i, const Scored& scored) {
        const auto record = ledger_.record(chains_[i].config, 0);
        const double missed =
            scored.score.objective - scored.below - record[kObjective] - record[kAbove];
        const double margin = times * scored.score.unseen_rise;  // in a sample of the usual size
        if (scored.score.deviation <= 1e-9 * std::abs(scored.score.mean)) return;  // no noise
        findings(i)[kRareShare] =
            std::max(margin, missed) /
            std::max(scored.score.deviation, scored.score.objective - scored.score.mean);
      });
    }
  }

  void consider(Candidates candidates) {
    score(candidates);
    for (size_t i = 0; i < chains_.size(); ++i) {
      if (candidates[i].score.objective < best_[i].score.objective) best_[i] = candidates[i];
      double gain = sure_gain(answers_[i].score, best_[i].score, 3);
      // sgd has done its job once the mean cannot fall.
      if (group_.shape.method == Sgd::kId)
        gain = std::min(gain, answers_[i].score.mean - best_[i].score.mean);
      findings(i)[kGain] = std::max(0.0, gain);
      findings(i)[kGainDeviation] = best_[i].score.deviation;
    }
  }

  /// A short run of `auto` from the best point so far.
  Candidates second_opinions() {
    constexpr u64 kShare = 32;  // of a chain's evaluations
    constexpr u64 kFewestLaps = 8;
    const search::SearchKind& kind = *search::find_search("auto");
    // A sweep's chains share their draws and its searches do not, so a vast one gets shorter ones.
    constexpr u64 kForAllConfigurations = 1 << 21, kLapsInAVastSweep = 32;
    const int d = group_.shape.dimension;
    const u64 budget = std::min(
        nominal_evaluations(group_) / kShare,
        std::max(kForAllConfigurations / group_.configs.size(), kLapsInAVastSweep * (2 * d + 2)));
    Candidates found(chains_.size());
    if (d > kind.most_dimensions || budget < kFewestLaps * (2 * d + 2)) return found;
    std::vector<SearchChain> starts;
    for (size_t i = 0; i < chains_.size(); ++i) {
      search::Problem problem =
          search_problem(plan_, chains_[i].config, chains_[i].replicate, best_[i].x, budget);
      if (problem.on_nan == OnNan::stop) problem.on_nan = OnNan::forbid;
      // Its arithmetic would take many times as long as a sweep of short chains has.
      problem.without.insert("trust-region");
      // A chain that is stuck may have left a variable all but at 0, which is not its size.
      problem.sizes = *plan_.configs[chains_[i].config].start;
      for (int j = 0; j < d; ++j) {
        if (std::abs(problem.start[j]) > (problem.sizes[j] == 0 ? 1 : std::abs(problem.sizes[j])))
          problem.sizes[j] = problem.start[j];
      }
      starts.push_back({chains_[i], std::move(problem)});
    }
    Searches searches(plan_, kind, std::move(starts), Phase::proximal, Errand::audit);
    while (!searches.are_over()) {
      searches.advance(driver_.evaluator(), Searches::kSliceSeconds);
      driver_.pause();
    }
    for (size_t i = 0; i < chains_.size(); ++i) {
      if (searches.chains()[i].fault.reason == Fault::none)
        found[i].x = searches.chains()[i].search->answer();
    }
    return found;
  }

  /// Goes on from the start through the best point, for as long as the objective does not rise.
  void follow_rays() {
    const PointOf start = starting_points(plan_, chains_);
    std::vector<double> origin(group_.shape.dimension);
    Candidates last = best_;
    for (const double stretch : {2.0, 1e3, 1e6}) {
      Candidates next(chains_.size());
      for (size_t i = 0; i < chains_.size(); ++i) {
        if (last[i].x.empty() || settings(i).escape == 0) continue;
        start(i, origin);
        for (size_t j = 0; j < origin.size(); ++j)
          next[i].x.push_back(origin[j] + stretch * (best_[i].x[j] - origin[j]));
        host_.project(settings(i), next[i].x);
        if (next[i].x == last[i].x) next[i].x.clear();  // the domain ends here, or x never moved
      }
      score(next);
      for (size_t i = 0; i < chains_.size(); ++i) {
        if (!(next[i].score.objective <= last[i].score.objective)) next[i].x.clear();
      }
      last = std::move(next);
    }
    for (size_t i = 0; i < chains_.size(); ++i) findings(i)[kUnbounded] = last[i].x.empty() ? 0 : 1;
  }

  const Plan& plan_;
  Driver& driver_;
  Ledger& ledger_;
  std::vector<ChainId> chains_;
  const Group& group_;
  HostChain host_;
  bool is_external_;
  Candidates answers_, best_;
};

}  // namespace

void audit(const Plan& plan, Driver& driver, Ledger& ledger, const std::vector<ChainId>& chains) {
  std::vector<ChainId> audited;
  for (const ChainId& chain : chains) {
    // One replicate in 16 keeps the audit's share of the work small.
    const u64 count = plan.group_of(chain.config).problem->cost.external
                          ? 1
                          : (plan.manifest.configs[chain.config].replicates + 15) / 16;
    if (plan.configs[chain.config].audited &&
        chain.replicate < std::min(count, kInspectedReplicates) &&
        std::isfinite(ledger.record(chain.config, chain.replicate)[kObjective]))
      audited.push_back(chain);
  }
  if (!audited.empty()) Auditor(plan, driver, ledger, std::move(audited)).run();
}

}  // namespace freemessage::detail

#include "stats/ranking.hpp"

#include "stats/scoring_error.hpp"

namespace freemessage::detail {

const char* name_of(Verdict verdict) {
  constexpr const char* kNames[] = {"best",      "tie",        "worse", "dropped",
                                    "regressed", "infeasible", "failed"};
  return kNames[static_cast<int>(verdict)];
}

Ranking rank(const Manifest& manifest, const Ledger& ledger, const std::vector<u32>& rivals) {
  const auto objectives = [&](u32 config) {
    return ledger.column(config, kObjective, manifest.configs[config].replicates);
  };
  std::vector<std::tuple<Verdict, double, u32>> order;
  for (const u32 config : rivals) {
    const Moments moments = moments_of(objectives(config));
    // A mean over the survivors would flatter a setting that fails, so one failure rules it out.
    Verdict verdict =
        moments.count == 0 || std::isnan(moments.mean) ? Verdict::failed : Verdict::worse;
    for (u64 replicate = 0; replicate < manifest.configs[config].replicates; ++replicate) {
      const double status = ledger.record(config, replicate)[kStatus];
      if (status > 0 || status == kDropped)
        verdict = std::max(verdict, status > 0 ? Verdict::failed : Verdict::dropped);
      if (ledger.regressed(config, replicate)) verdict = std::max(verdict, Verdict::regressed);
      if (is_infeasible(ledger.record(config, replicate)))
        verdict = std::max(verdict, Verdict::infeasible);
    }
    order.emplace_back(verdict, std::isnan(moments.mean) ? kInfinity : moments.mean, config);
  }
  std::sort(order.begin(), order.end());

  Ranking ranking;
  for (const auto& [verdict, mean, config] : order)
    ranking.standings.push_back({config, verdict, kNaN, {}});
  if (ranking.standings[0].verdict != Verdict::worse) return ranking;

  // The winner is picked from the data, so the confidence has to cover every pair (Bonferroni).
  const auto entrants = static_cast<double>(ranking.count(Verdict::worse));
  const double tail = 0.05 / std::max(1.0, entrants * (entrants - 1) / 2);
  const std::vector<double> best = objectives(ranking.standings[0].config);
  for (Standing& standing : ranking.standings) {
    if (standing.verdict == Verdict::failed) continue;
    const Moments difference = paired_differences(objectives(standing.config), best);
    standing.difference = difference.mean;
    if (standing.verdict != Verdict::worse) continue;
    standing.scoring_margin =
        scoring_margin(manifest, ledger, standing.config, ranking.standings[0].config);
    if (difference.count > 1) {
      const double half =
          student_critical(tail, difference.count - 1) * difference.standard_error();
      standing.interval = {difference.mean - half, difference.mean + half};
    }
    if (!(standing.interval.low > std::fmax(0, standing.scoring_margin)) &&
        !std::isinf(difference.deviation))
      standing.verdict = Verdict::tie;
  }
  ranking.standings[0].verdict = Verdict::best;
  return ranking;
}

}  // namespace freemessage::detail

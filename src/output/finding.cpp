#include "output/output.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

/// Enough significant digits to tell two numbers apart.
int digits_between(double low, double high) {
  const double ratio = std::max(std::abs(low), std::abs(high)) / (high - low);
  return ratio < 1e7 ? std::max(4, static_cast<int>(std::log10(ratio)) + 3) : 5;
}

std::string with_interval(const Description& d) {
  if (std::isnan(d.interval.low)) return rounded(d.moments.mean);
  const int digits = digits_between(d.interval.low, d.interval.high);
  return fmt::format("{} (95% interval {} to {})", rounded(d.moments.mean, digits),
                     rounded(d.interval.low, digits), rounded(d.interval.high, digits));
}

std::string of_one(const Outcome& outcome) {
  const ConfigStats& stats = outcome.configs[0];
  const Description& d = stats.objective;
  if (stats.survivors == 1)
    return fmt::format("The one chain with a result reached an objective of {}.", with_interval(d));
  const int digits = digits_between(d.q05, d.q95);
  return fmt::format("Over {} the objective averages {}, and nine in ten lie between {} and {}.",
                     counted(stats.survivors, "chain"), with_interval(d), rounded(d.q05, digits),
                     rounded(d.q95, digits));
}

std::string of_ranking(const Outcome& outcome) {
  const Manifest& manifest = outcome.record.manifest;
  const Ranking& ranking = outcome.rankings[0];
  const auto winner = ranking.winner();
  if (!winner)
    return "No configuration wins, because each has a chain that failed, broke a constraint, or "
           "ended worse than it began.";
  const ConfigStats& stats = outcome.configs[*winner];
  const bool exact = manifest.problems[manifest.configs[*winner].problem].exact;
  std::string text =
      fmt::format("The best of {} is {}, with an objective of {} {}",
                  counted(ranking.standings.size(), "configuration"), manifest.label(*winner),
                  with_interval(stats.rescored), exact ? "over all rows" : "on fresh samples");
  const size_t ties = ranking.count(Verdict::tie);
  const auto tie =
      std::find_if(ranking.standings.begin(), ranking.standings.end(),
                   [](const Standing& standing) { return standing.verdict == Verdict::tie; });
  if (stats.survivors == 1)
    text += "; one replicate cannot tell whether that is luck.";
  else if (ties == 1)
    text += fmt::format("; it ties with {}.", manifest.label(tie->config));
  else if (ties > 1)
    text += fmt::format("; it ties with {} others.", ties);
  else
    text += "; none ties with it.";
  return text;
}

std::string change(double from, double to) {
  return fmt::format("{} from {} to {}",
                     to > from   ? "rises"
                     : to < from ? "falls"
                                 : "goes",
                     rounded(from, 4), rounded(to, 4));
}

std::string of_frontier(const Outcome& outcome) {
  const Manifest& manifest = outcome.record.manifest;
  std::vector<u32> configs = frontier(outcome);
  std::string opening =
      fmt::format("The study has {} different objectives, which are not ranked against each other.",
                  outcome.rankings.size());
  const bool same_cost =
      std::none_of(manifest.swept.begin(), manifest.swept.end(), [](const std::string& key) {
        return key.starts_with("problem.") || key.starts_with("data.");
      });
  if (configs.size() < 2 || !same_cost) return opening;
  const auto by_spread = [&](u32 a, u32 b) {
    return riskiness(outcome, a) < riskiness(outcome, b);
  };
  const auto [safest, riskiest] = std::minmax_element(configs.begin(), configs.end(), by_spread);
  const CostStats& from = outcome.configs[*riskiest].cost;
  const CostStats& to = outcome.configs[*safest].cost;
  const bool by_tail = is_about_cvar(manifest);
  return fmt::format(
      "Going from \"{}\" to \"{}\", the cost's {} {} while its mean {}.", manifest.label(*riskiest),
      manifest.label(*safest), by_tail ? "CVaR" : "deviation",
      by_tail ? change(from.tail_mean, to.tail_mean) : change(from.deviation, to.deviation),
      change(from.mean, to.mean));
}

}  // namespace

std::vector<std::pair<std::string, double>> named_shares(const Importance& importance) {
  std::vector<std::pair<std::string, double>> shares;
  if (importance.effects.empty()) return shares;
  for (const Effect& effect : importance.effects) shares.emplace_back(effect.name, effect.share);
  shares.emplace_back("other interactions", importance.rest);
  shares.emplace_back("seed noise", importance.seeds);
  return shares;
}

std::string what_matters(const Importance& importance) {
  constexpr size_t kMostNamed = 3;
  constexpr double kLeastShare = 0.005;  // which rounds to 1%
  if (importance.effects.empty()) return {};
  std::vector<std::string> parts;
  for (const Effect& effect : importance.effects) {
    if (parts.size() < kMostNamed && effect.share >= kLeastShare)
      parts.push_back(fmt::format("{} {:.0f}%", effect.name, 100 * effect.share));
  }
  if (!std::isnan(importance.seeds))
    parts.push_back(fmt::format("seed noise {:.0f}%", 100 * importance.seeds));
  return parts.empty() ? "No key explains the objective's variance."
                       : "Shares of the objective's variance: " + join(parts, ", ") + ".";
}

bool is_about_cvar(const Manifest& manifest) {
  return !contains(manifest.swept, "risk.level") && !contains(manifest.swept, "risk.measure") &&
         manifest.setting(0, "risk.measure") == "cvar";
}

double riskiness(const Outcome& outcome, u32 config) {
  const Manifest& manifest = outcome.record.manifest;
  const CostStats& cost = outcome.configs[config].cost;
  return is_about_cvar(manifest) ? manifest.configs[config].sign() * cost.tail_mean
                                 : cost.deviation;
}

std::string finding(const Outcome& outcome) {
  const Provenance& provenance = outcome.record.provenance;
  std::string text;
  if (!provenance.complete)
    return fmt::format(
        "The run is unfinished after {}. Its running chains have their answers so far, and no "
        "score yet.{}",
        counted(static_cast<u64>(provenance.evaluations), "evaluation"),
        provenance.so_far.empty() ? ""
                                  : fmt::format(" The first one's objective is about {}.",
                                                rounded(provenance.so_far.back()[1], 4)));
  if (provenance.shards > 1) {
    text = fmt::format("This is shard {}/{}, with {}; merge the shards for the finding.",
                       provenance.shard, provenance.shards,
                       counted(outcome.survivors + outcome.failures, "chain"));
  } else if (outcome.survivors == 0) {
    return fmt::format("No chain survived. The first: {}.", outcome.configs[0].first_failure);
  } else {
    text = outcome.configs.size() == 1    ? of_one(outcome)
           : outcome.rankings.size() == 1 ? of_ranking(outcome)
                                          : of_frontier(outcome);
  }
  const auto dropped = std::count_if(outcome.configs.begin(), outcome.configs.end(),
                                     [](const ConfigStats& stats) { return stats.dropped > 0; });
  if (dropped > 0)
    text += fmt::format(" Halving dropped {} early.", counted(dropped, "configuration"));
  if (outcome.failures > 0)
    text += fmt::format(" {} of {} failed.", outcome.failures,
                        counted(outcome.failures + outcome.survivors, "chain"));
  const auto is_doubted = [&](u32 config) {
    return std::ranges::any_of(outcome.configs[config].diagnoses, &Diagnosis::doubts_answer);
  };
  if (std::ranges::any_of(outcome.rankings, [&](const Ranking& ranking) {
        return is_doubted(ranking.standings[0].config);
      }))
    text += " This is in doubt: see the warnings.";
  return text;
}

}  // namespace freemessage::detail

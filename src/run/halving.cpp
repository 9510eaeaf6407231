#include "run/halving.hpp"

#include "stats/describe.hpp"

namespace freemessage::detail {
namespace {

struct Entrant {
  u32 config;
  std::vector<double> objectives;
  Moments moments;

  [[nodiscard]] std::pair<size_t, double> order() const {
    return {objectives.size() - moments.count, moments.count == 0 ? 0 : moments.mean};
  }
};

/// Within a standard error of the leader.
bool is_close(const Entrant& entrant, const Entrant& leader) {
  const Moments difference = paired_differences(entrant.objectives, leader.objectives);
  return entrant.order().first == 0 &&
         (difference.mean <= 0 ||
          (difference.count >= 3 && difference.mean <= difference.standard_error()));
}

}  // namespace

std::vector<u64> plan_rounds(const Manifest& manifest) {
  u64 most = 0;
  for (const ConfigManifest& config : manifest.configs) most = std::max(most, config.replicates);
  std::vector<u64> rounds;
  for (u64 replicates = std::max<u64>(1, most / 16); manifest.halving && replicates < most;
       replicates *= 2)
    rounds.push_back(replicates);
  rounds.push_back(most);
  return rounds;
}

size_t drop_losers(const Manifest& manifest, Ledger& ledger, u64 replicates) {
  size_t dropped = 0;
  for (const std::vector<u32>& rivals : manifest.by_objective()) {
    std::vector<Entrant> entrants;
    for (const u32 config : rivals) {
      if (manifest.configs[config].replicates <= replicates ||
          ledger.record(config, replicates - 1)[kStatus] == kDropped)
        continue;
      std::vector<double> objectives = ledger.column(config, kObjective, replicates);
      const Moments moments = moments_of(objectives);
      entrants.push_back({config, std::move(objectives), moments});
    }
    std::stable_sort(entrants.begin(), entrants.end(),
                     [](const Entrant& a, const Entrant& b) { return a.order() < b.order(); });
    for (size_t i = std::max<size_t>(2, (entrants.size() + 2) / 3); i < entrants.size(); ++i) {
      if (is_close(entrants[i], entrants[0])) continue;
      ++dropped;
      const u32 config = entrants[i].config;
      for (u64 replicate = replicates; replicate < manifest.configs[config].replicates; ++replicate)
        ledger.record(config, replicate)[kStatus] = kDropped;
    }
  }
  return dropped;
}

}  // namespace freemessage::detail

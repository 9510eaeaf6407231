#include "run/halving.hpp"

#include <bit>

#include "stats/contenders.hpp"

namespace freemessage::detail {
namespace {

/// Rivals that still run, and that one scoring sample makes comparable.
std::vector<std::vector<u32>> contests(const Manifest& manifest, const Ledger& ledger,
                                       u64 replicates) {
  std::map<std::tuple<u32, u64, u64>, std::vector<u32>> alike;
  for (u32 config = 0; config < manifest.configs.size(); ++config) {
    const ConfigManifest& own = manifest.configs[config];
    if (own.replicates > replicates && ledger.record(config, replicates - 1)[kStatus] != kDropped)
      alike[{own.objective, own.score_samples, own.score_seed}].push_back(config);
  }
  std::vector<std::vector<u32>> all;
  all.reserve(alike.size());
  for (auto& entry : alike) all.push_back(std::move(entry.second));
  return all;
}

bool can_win(const Ledger& ledger, u32 config, u64 replicates) {
  for (u64 replicate = 0; replicate < replicates; ++replicate) {
    if (!ledger.sound(config, replicate)) return false;
  }
  return true;
}

}  // namespace

std::vector<u64> plan_rounds(const Manifest& manifest) {
  u64 most = 0;
  for (const ConfigManifest& config : manifest.configs) most = std::max(most, config.replicates);
  std::vector<u64> rounds;
  for (u64 replicates = std::max<u64>(2, std::bit_floor(most / 16));
       manifest.halving && replicates < most; replicates += std::bit_floor(replicates) / 2)
    rounds.push_back(replicates);
  rounds.push_back(most);
  return rounds;
}

size_t drop_losers(const Manifest& manifest, Ledger& ledger, u64 replicates) {
  std::vector<u32> losers;
  for (const std::vector<u32>& rivals : contests(manifest, ledger, replicates)) {
    std::vector<Entrant> entrants;
    std::vector<u32> ruled_out;
    for (const u32 config : rivals) {
      if (can_win(ledger, config, replicates))
        entrants.emplace_back(config, ledger.column(config, kObjective, replicates));
      else
        ruled_out.push_back(config);
    }
    if (entrants.empty()) continue;
    losers.insert(losers.end(), ruled_out.begin(), ruled_out.end());
    const Contenders contenders(std::move(entrants));
    for (const Entrant& entrant : contenders.entrants()) {
      if (contenders.is_clearly_worse(entrant)) losers.push_back(entrant.config);
    }
  }
  for (const u32 config : losers) {
    for (u64 replicate = replicates; replicate < manifest.configs[config].replicates; ++replicate) {
      double& status = ledger.record(config, replicate)[kStatus];
      if (std::isnan(status)) status = kDropped;  // an earlier release may have run it
    }
  }
  return losers.size();
}

}  // namespace freemessage::detail

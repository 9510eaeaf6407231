#include "run/winner_trace.hpp"

#include <numeric>

#include "run/assess.hpp"
#include "stats/ranking.hpp"

namespace freemessage::detail {

void trace_winner(const Plan& plan, Evaluator& evaluator, const Options& options,
                  RunRecord& record) {
  const std::vector<std::vector<u32>> objectives = record.manifest.by_objective();
  const std::vector<u32>& traced = record.manifest.trace.configs;
  if (traced.empty() || traced.size() == plan.configs.size() || objectives.size() > 1 ||
      record.provenance.shards > 1)
    return;
  const std::optional<u32> winner = rank(record.manifest, record.ledger, objectives[0]).winner();
  if (!winner || contains(traced, *winner) || plan.group_of(*winner).problem->cost.external) return;

  Manifest manifest = record.manifest;
  manifest.trace.is_amended = true;
  manifest.trace.configs.insert(std::ranges::lower_bound(manifest.trace.configs, *winner), *winner);
  std::vector<u32> places(plan.configs.size());
  std::iota(places.begin(), places.end(), 0);
  Ledger ledger = record.ledger.carried_over(manifest, places);

  const auto heed_stop = [&](double /*evaluations*/, double /*seconds*/) {
    if (*stop_flag(options) != 0) throw Stopped{};
  };
  Driver driver(plan, evaluator, heed_stop);
  Assessor assessor(plan, driver, ledger);
  std::vector<ChainId> chains;
  Driver::Watch watch{
      .marks = manifest.trace_steps(*winner),
      .at_mark = [&](const Tile& tile, size_t point) { assessor.trace(tile, point); }};
  for (u32 replicate = 0; replicate < ledger.traced_replicates(*winner); ++replicate)
    chains.push_back({*winner, replicate}), watch.traced.push_back(replicate);
  if (const Group& group = plan.group_of(*winner); group.search == nullptr) {
    Tile tile = start_tile(plan, chains);
    driver.advance(tile, ChainList(plan, chains), group.shape, watch);
  } else {
    for (Searches searches(plan, Tile{chains, 0, {}, {}}); !searches.are_over(); driver.pause())
      searches.advance(evaluator, Searches::kSliceSeconds, assessor.tracer(*winner));
  }
  assessor.score_traces(chains);
  record.manifest = std::move(manifest);
  record.ledger = std::move(ledger);
}

}  // namespace freemessage::detail

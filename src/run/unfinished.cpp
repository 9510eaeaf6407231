#include "run/unfinished.hpp"

#include "run/searches.hpp"
#include "stats/outcome.hpp"
#include "support/access.hpp"

namespace freemessage::detail {

Result unfinished_result(RunRecord record, const Plan* plan) {
  const Manifest& manifest = record.manifest;
  const Tile tile = std::exchange(record.tile, {});
  std::optional<HostChain> host;
  if (plan != nullptr && !tile.chains.empty()) {
    const Group& group = plan->group_of(tile.chains[0].config);
    if (group.search == nullptr) host.emplace(group, group.shape);
  }
  for (size_t i = 0; i < tile.chains.size() && !tile.state.empty(); ++i) {
    const auto [config, replicate] = tile.chains[i];
    const std::span<double> own = record.ledger.record(config, replicate);
    std::ranges::fill(own, kNaN);
    std::vector<double> x(manifest.dimension(config));
    const ChainFault fault = stored_answer(tile, i, x);
    own[kStatus] = fault.reason == Fault::none ? kUnfinished : static_cast<int>(fault.reason);
    own[kFaultStep] = fault.step;
    if (fault.reason != Fault::none) continue;
    std::ranges::copy(x, &own[kRecordFields]);
    if (host) {
      host->load(plan->configs[config].settings, tile, i);
      host->answer_so_far(tile.step, x);
    }
    std::ranges::copy(x, own.last(x.size()).begin());
  }
  for (size_t config = 0; config < manifest.configs.size() && record.provenance.shards == 1;
       ++config) {
    for (u64 replicate = 0; replicate < manifest.configs[config].replicates; ++replicate) {
      double& status = record.ledger.record(config, replicate)[kStatus];
      if (std::isnan(status)) status = kUnfinished;
    }
  }
  return Access::result(std::make_shared<Outcome>(std::move(record)));
}

}  // namespace freemessage::detail

#include "run/unfinished.hpp"

#include "run/searches.hpp"
#include "stats/outcome.hpp"
#include "support/access.hpp"

namespace freemessage::detail {

Result unfinished_result(const Plan& plan, RunRecord record) {
  if (const Tile tile = std::exchange(record.tile, {}); !tile.chains.empty()) {
    const Group& group = plan.group_of(tile.chains[0].config);
    HostChain host(group, group.shape);
    for (size_t i = 0; i < tile.chains.size(); ++i) {
      const std::span<double> own =
          record.ledger.record(tile.chains[i].config, tile.chains[i].replicate);
      std::ranges::fill(own, kNaN);
      std::vector<double> last(group.shape.dimension), answer = last;
      if (group.search == nullptr) host.load(plan.configs[tile.chains[i].config].settings, tile, i);
      const ChainFault fault =
          group.search == nullptr ? host.fault() : stored_answer(tile, i, answer);
      own[kStatus] = fault.reason == Fault::none ? kUnfinished : static_cast<int>(fault.reason);
      own[kFaultStep] = fault.step;
      if (fault.reason != Fault::none) continue;
      if (group.search == nullptr) {
        host.last_iterate(last);
        host.answer_so_far(tile.step, answer);
      }
      std::ranges::copy(group.search == nullptr ? last : answer, &own[kRecordFields]);
      std::ranges::copy(answer, own.last(answer.size()).begin());
    }
  }
  for (size_t config = 0; config < plan.configs.size() && record.provenance.shards == 1; ++config) {
    for (u64 replicate = 0; replicate < plan.manifest.configs[config].replicates; ++replicate) {
      double& status = record.ledger.record(config, replicate)[kStatus];
      if (std::isnan(status)) status = kUnfinished;
    }
  }
  return Access::result(std::make_shared<Outcome>(std::move(record)));
}

}  // namespace freemessage::detail

#include "stats/sorted_results.hpp"

namespace freemessage::detail {

SortedResults::SortedResults(const RunRecord& record, Reducer& reducer) {
  const Ledger& ledger = record.ledger;
  for (u32 config = 0; config < record.manifest.configs.size(); ++config) {
    const ConfigManifest& planned = record.manifest.configs[config];
    firsts_.push_back(fields_.size());
    fields_.insert(fields_.end(), {kObjective, kHeldOutObjective, kRescored, kMoreau});
    for (size_t field = kAlpha; planned.automatic && field < kRecordFields; ++field)
      fields_.push_back(field);
    for (size_t k = 0; k < planned.constraints.size(); ++k) {
      for (const ConstraintRecord which : {kConstraintValue, kMultiplier})
        fields_.push_back(ledger.constraint_field(config, k, which));
    }
    columns_.resize(fields_.size());
    for (u64 replicate = 0; replicate < planned.replicates; ++replicate) {
      const auto own = ledger.record(config, replicate);
      for (size_t n = firsts_.back(); own[kStatus] == 0 && n < fields_.size(); ++n) {
        if (!std::isnan(own[fields_[n]])) columns_[n].push_back(own[fields_[n]]);
      }
    }
  }
  reducer.sort(columns_);
}

std::span<const double> SortedResults::of(u32 config, size_t field) const {
  size_t n = firsts_[config];
  while (fields_.at(n) != field) ++n;
  return columns_[n];
}

}  // namespace freemessage::detail

// Every configuration's results that need quantiles. They are sorted in one go, so that even a
// sweep of many small configurations is worth the trip to a GPU.
#pragma once

#include "results/record.hpp"
#include "support/reducer.hpp"

namespace freemessage::detail {

class SortedResults {
 public:
  SortedResults(const RunRecord& record, Reducer& reducer);

  /// The survivors' objectives of any kind, automatic settings, constraint values or multipliers.
  [[nodiscard]] std::span<const double> of(u32 config, size_t field) const;

 private:
  std::vector<size_t> firsts_, fields_;  // a configuration's first column; each column's field
  std::vector<std::vector<double>> columns_;
};

}  // namespace freemessage::detail

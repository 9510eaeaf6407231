// Statistics across a configuration's chains. Where they are many, a Reducer does the work.
#pragma once

#include "stats/describe.hpp"
#include "support/reducer.hpp"

namespace freemessage::detail {

class Describer {
 public:
  /// With `adds_in_order`, even many chains are added one by one, as release 1.0 did.
  explicit Describer(Reducer& reducer, int threads = 1, bool adds_in_order = false)
      : reducer_(reducer), threads_(threads), adds_in_order_(adds_in_order) {}

  /// Of each series. The first `means_only` may be left without a deviation, which saves work.
  [[nodiscard]] std::vector<Moments> moments(const ChainTable& table,
                                             std::span<const Series> series,
                                             size_t means_only = 0) const;
  /// The values are sorted and hold no NaN.
  Description describe(std::span<const double> values);

 private:
  Reducer& reducer_;
  int threads_;
  bool adds_in_order_;
  MeanIntervals intervals_;
};

}  // namespace freemessage::detail

// Two finished runs side by side.
#pragma once

#include "stats/outcome.hpp"

namespace freemessage::detail {

struct Contrast {
  u32 first, second;  // configurations
  double difference;  // of the second's mean objective from the first's, in the cost's own sign
  Interval interval;  // these hold for all the contrasts at once, with 95% confidence
  size_t pairs;       // of replicates, or 0 if the two share no seed
};

/// Those of the configurations with the same swept values, or else of the best of each run.
std::vector<Contrast> contrasts(const Outcome& first, const Outcome& second);

}  // namespace freemessage::detail

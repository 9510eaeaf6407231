// What matters in a sweep: how the variance of the chains' objectives divides among the swept keys,
// their pairs, and the seeds. These are Sobol's indices of the first and the second order.
#pragma once

#include "results/record.hpp"

namespace freemessage::detail {

struct Effect {
  std::string name;
  std::vector<size_t>
      keys;  // among the swept: those of one factor, or of two. Paired keys are one.
  bool is_pair = false;
  double share = 0;
};

struct Importance {
  std::vector<Effect> effects;  // the largest first
  double rest = kNaN;           // what three or more keys do together, or no smooth fit explains
  double seeds = kNaN;          // NaN with one replicate

  /// A swept key's share with those of all its pairs.
  [[nodiscard]] double total(size_t key) const;
};

/// It has no effects unless the run is a whole, finished sweep whose objectives differ. A chain
/// that failed counts as the worst that did not.
Importance importance_of(const RunRecord& record);

}  // namespace freemessage::detail

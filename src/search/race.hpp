// Compares two points of a batch, on its common samples.
#pragma once

#include "search/stage.hpp"

namespace freemessage::detail::search {

struct Comparison {
  /// How much worse the new point is, and the standard error of that. Where only one of them
  /// clearly meets the constraints, or has a cost, it is infinite.
  double loss, error;
  double typical_loss;  // the median over blocks of the samples
  double value;         // the new point's objective
  double deviation;     // of the old point's cost
  bool mends = false;   // the old point seems to break a constraint that the new one breaks less

  /// Whether the new point is no worse, give or take so many standard errors.
  [[nodiscard]] bool holds(double doubt) const { return loss <= doubt * error; }
};

/// A constraint is clearly broken if its value is above `tolerance` standard errors.
Comparison compare(const Shared& shared, const Batch& batch, int new_point, int old_point,
                   double tolerance = 2);

}  // namespace freemessage::detail::search

// The mean of a chain's iterates, which is far nearer the minimum than any of them.
//
// Equal weights make the most of the samples, but early iterates may still have been on their way.
// So there are two means: a late one, as in Shamir and Zhang's polynomial-decay averaging (2013),
// and a nearly flat one. The flat one is the answer where noise explains their difference, which is
// Hausman's test (1978). The noise is measured by a wave of weights that no slow drift can move.
#pragma once

#include "search/archive.hpp"

namespace freemessage::detail::search {

class Averages {
 public:
  /// `progress` is in (0, 1], and `samples` is in proportion to those of the iterate's step.
  /// Returns the iterate's share of the late mean.
  double add(ConstRow iterate, double progress, double samples);

  [[nodiscard]] bool empty() const { return late_.empty(); }
  [[nodiscard]] const Vector& late() const { return late_; }
  /// Between the two means. Distances are measured along the rows of `axes`.
  [[nodiscard]] Vector best(const Matrix& axes) const;

  void state(Archive& archive);

 private:
  enum Weight : int { kLate, kFlat, kWave, kWeights };

  Vector late_, flat_;
  Vector wave_;  // a sum, since its weights add up to about 0
  Vector totals_ = Vector(kWeights);
  Matrix products_{kWeights, kWeights};  // of the weights, over the samples: the sums' covariance
};

}  // namespace freemessage::detail::search

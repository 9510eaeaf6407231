// The recent costs of a chain that moves slowly, which stand for the distribution where it is now.
//
// A small batch's risk is biased, and so are its differences. The batch's effect on the risk of a
// large pool is not: that is the mean of the influence function, as in Hampel (1974).
#pragma once

#include "search/archive.hpp"
#include "search/criterion.hpp"

namespace freemessage::detail::search {

/// Each has a row for each half of the samples, and a column for each point.
struct Risks {
  Matrix exact;
  /// For second differences. A CVaR curves only by the few costs that a probe takes across the
  /// quantile, so those are nearly all noise unless its corner is rounded. A bias in the curvature
  /// does not move the minimum.
  Matrix rounded;
};

class Pool {
 public:
  explicit Pool(bool measures_rarity = true) : measures_rarity_(measures_rarity) {}

  /// `costs` has a row of finite costs for each point, on common samples, and the first point is
  /// the chain's own. `remembers` is the share of all its costs so far that the pool keeps; with 0
  /// it has only these.
  Risks risks(const Criterion& criterion, Matrix costs, double remembers);

  [[nodiscard]] double deviation() const { return fit_.deviation; }
  /// The kurtosis of the influences: if one cost in n carries their variance, it is about n.
  [[nodiscard]] double rarity() const { return rarity_; }
  void state(Archive& archive);

 private:
  void take_in(const Criterion& criterion, ConstRow costs, double remembers);

  Vector costs_;
  u64 seen_ = 0, unfitted_ = 0;  // costs: all, and those since the fit
  Fit fit_;
  double rarity_ = 0;
  bool measures_rarity_;
};

}  // namespace freemessage::detail::search

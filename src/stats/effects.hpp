// The variances of the effects of a design's factors, and of their pairs, on a noisy response.
#pragma once

#include "search/matrix.hpp"

namespace freemessage::detail {

struct Factor {
  std::vector<int> level;      // of each configuration
  std::vector<double> places;  // of each level, on a scale along which the design is about even
};

struct EffectVariances {
  search::Matrix of;  // [a][a] is a factor's own, and [a][b] with b < a a pair's
  double whole = 0;   // of the configurations' true means
};

// `folds` has a row for each of some disjoint sets of replicates, with each configuration's mean
// less the mean of the row.

/// For a design with each combination of levels once: the analysis of variance. Products of two
/// folds' effects stand for their squares, which frees those of the seeds' noise.
EffectVariances effects_on_a_grid(std::span<const Factor> factors, const search::Matrix& folds);

/// For any design whose factors are drawn apart: a sparse fit of orthonormal polynomials, as in
/// Blatman and Sudret (2010). A term that chance would explain is left out.
EffectVariances effects_by_fit(std::span<const Factor> factors, const search::Matrix& folds);

}  // namespace freemessage::detail

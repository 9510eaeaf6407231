// Bayesian optimisation over the whole of a box, for a cost so slow that thought is free beside it.
// A Gaussian process models the ranks of the costs, so neither outliers nor failures upset it, and
// the next point is the candidate whose expected improvement is largest.
#pragma once

#include "search/gaussian_process.hpp"
#include "search/random.hpp"
#include "search/search.hpp"

namespace freemessage::detail::search {

class Survey {
 public:
  explicit Survey(const Problem& problem);

  /// At most `most` points that are new. There are none if it can find no more. With
  /// `tries_rivals`, choices whose best point has settled are set aside, so that others get as
  /// close a look.
  Matrix propose(u64 most, bool tries_rivals);
  /// A cost that is not finite counts as the worst.
  void add(ConstRow x, double cost);
  /// The point with the lowest cost, and that cost. Before any, the start.
  [[nodiscard]] std::pair<Vector, double> lowest() const;
  /// Of the points seen, the one that the model holds best. Under noise the lowest is just lucky.
  [[nodiscard]] Vector likely_best() const;
  /// Whether the last quarter of its points added under a twentieth to the gain on a guess.
  [[nodiscard]] bool has_settled() const;
  /// Whether several points have all had the same cost.
  [[nodiscard]] bool is_flat() const;
  void state(Archive& archive);

 private:
  [[nodiscard]] Vector in_cube(ConstRow x) const;
  [[nodiscard]] Vector from_cube(ConstRow u) const;
  /// How far it is in the cube to the next whole number, or 0.
  [[nodiscard]] double spacing(int i, double x) const;
  /// The points that are not set aside, by rising cost.
  [[nodiscard]] std::vector<int> ranking(bool takes_all = false) const;
  [[nodiscard]] bool is_set_aside(ConstRow x) const;
  /// The median cost of the first design.
  [[nodiscard]] double cost_of_a_guess() const;
  void turn_to_rivals(u64 calls_left);
  Matrix next_batch(u64 most);
  [[nodiscard]] GaussianProcess model(const std::vector<int>& ranked, int most_points) const;
  Matrix first_design();
  Vector candidate(const std::vector<int>& ranked);

  const Problem& problem_;
  Vector low_, width_;  // of the cube, in which each whole number owns an equal stretch
  std::vector<GaussianProcess::Values> kinds_;
  Random random_;
  Matrix points_;
  Vector costs_, shape_;
  int learned_at_ = 0;  // the number of points then
  Matrix set_aside_;    // points whose choices are
  int turned_at_ = 0;   // the number of points when that last changed
  bool is_exhausted_ = false;
};

}  // namespace freemessage::detail::search

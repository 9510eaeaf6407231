// Regression by a Gaussian process, as in Rasmussen and Williams (2006), on points of the unit cube
// and values of about unit spread. The kernel is Matern's 5/2, with a length for each coordinate,
// plus a nugget for what no smooth function explains. Two different choices are always 1 apart.
//
// A whole number often reshuffles a model's random draws, so that its neighbours have unrelated
// costs. Points that share all their whole numbers and choices therefore share a further variance:
//
//   k(a, b) = (variance + own variance [same whole numbers]) matern(a, b) + nugget [a is b]
#pragma once

#include "search/matrix.hpp"

namespace freemessage::detail::search {

class GaussianProcess {
 public:
  struct Forecast {
    double mean, deviation;  // the deviation is how much a call there might surprise
  };

  enum class Values { real, whole, choice };

  /// `shape` holds the logarithms of the lengths, the variance, the nugget and the own variance.
  GaussianProcess(Matrix points, Vector values, std::vector<Values> kinds, Vector shape);
  static Vector usual_shape(int dimension);

  /// Moves the shape towards the most probable one.
  void learn();
  [[nodiscard]] const Vector& shape() const { return shape_; }
  [[nodiscard]] Forecast at(ConstRow point) const;

 private:
  void factorise();
  /// L^-1 b, in place.
  void solve_forwards(Row b) const;
  /// K^-1 b.
  [[nodiscard]] Vector solve(Vector b) const;
  [[nodiscard]] double squared_gap(ConstRow a, ConstRow b, int i) const;
  /// The distance in lengths, times the root of 5.
  [[nodiscard]] double reach(ConstRow a, ConstRow b) const;
  [[nodiscard]] bool share_whole_numbers(ConstRow a, ConstRow b) const;
  [[nodiscard]] double variance(bool is_own) const {
    return variance_ + (is_own ? own_variance_ : 0);
  }
  [[nodiscard]] Vector slope_of_log_posterior() const;

  Matrix points_;
  Vector values_;
  std::vector<Values> kinds_;
  Vector shape_;
  Vector inverse_squares_;  // of the lengths
  double variance_ = 1, own_variance_ = 0, nugget_ = 0, level_ = 0;
  Matrix factor_;   // Cholesky's L of the covariance K
  Vector weights_;  // K^-1 (values - level)
};

}  // namespace freemessage::detail::search

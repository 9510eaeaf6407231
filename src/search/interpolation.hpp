// Quadratics that pass through values at some points, with fewer points than a quadratic needs.
//
// Each new point changes the Hessian as little as it can, in Frobenius's norm. The inverse of that
// problem's linear system is updated in O(n^2) for n points. Both follow Powell, "Least Frobenius
// norm updating of quadratic models that satisfy interpolation conditions" (2004).
#pragma once

#include "search/archive.hpp"

namespace freemessage::detail::search {

/// constant + slope s + s hessian s / 2
struct Quadratic {
  double constant = 0;
  Vector slope;
  Matrix hessian;

  [[nodiscard]] double at(ConstRow s) const;
  [[nodiscard]] Vector slope_at(ConstRow s) const { return plus(slope, 1, times(hessian, s)); }
  void add(double factor, const Quadratic& other);
  void state(Archive& archive) {
    archive("constant", constant), archive("slope", slope), archive("hessian", hessian);
  }
};

class Interpolation {
 public:
  /// What a new point would mean for the old ones.
  struct Candidate {
    Vector s;
    Vector solved;   // the inverse times its column of the system
    double novelty;  // Powell's beta: 0 if the old points already fix every quadratic's value there
    [[nodiscard]] double lagrange_value(int point) const { return solved[1 + s.size() + point]; }
  };

  Interpolation() = default;
  /// A model for each column of `values`. The first starts from `hessian`, unless that is empty.
  /// `refit` must follow.
  Interpolation(Matrix points, Matrix values, const Matrix& hessian, int most_points);

  [[nodiscard]] const Matrix& points() const { return points_; }
  [[nodiscard]] const Matrix& values() const { return values_; }
  [[nodiscard]] const std::vector<Quadratic>& models() const { return models_; }
  [[nodiscard]] bool is_full() const { return size() == inverse_.rows(); }

  /// The quadratic of least curvature that is 1 at this point, and 0 at the others.
  [[nodiscard]] Quadratic lagrange_function(int point) const;
  [[nodiscard]] Candidate consider(ConstRow s) const;
  /// Replaces a point, or with the number of points adds one. If it returns false, rounding has
  /// spoilt the inverse, and `refit` must follow.
  bool put(int point, const Candidate& candidate, ConstRow values);

  /// Old coordinates are origin + new ones times `axes`, which is symmetric. `refit` must follow.
  void change_coordinates(ConstRow origin, const Matrix& axes, const Matrix& inverse_axes);
  /// Inverts the system afresh, in O(n^3). Returns whether the models are finite.
  bool refit();
  /// Drops the curvature that the present points do not call for. `refit` must follow.
  void forget_curvature();

  void state(Archive& archive);

 private:
  [[nodiscard]] int size() const { return 1 + points_.columns() + points_.rows(); }
  /// A point's column of the system: 1, s, and (s . point)^2 / 2 for each point.
  [[nodiscard]] Vector column_of(ConstRow s) const;
  [[nodiscard]] Quadratic quadratic_of(ConstRow coefficients) const;

  Matrix points_, values_;
  Matrix inverse_;  // with room for the most points
  std::vector<Quadratic> models_;
};

}  // namespace freemessage::detail::search

// The least of a quadratic in the unit ball, perhaps under linear constraints.
#pragma once

#include "search/matrix.hpp"

namespace freemessage::detail::search {

class Subproblem {
 public:
  /// Minimises slope s + s hessian s / 2. The rows of `normals` are the constraints' slopes.
  Subproblem(ConstRow slope, const Matrix& hessian, const Matrix& normals = {});

  /// The same as `least`, but several times faster where the minimum lies inside the ball.
  static Vector least_of(ConstRow slope, const Matrix& hessian);

  [[nodiscard]] Vector least() const { return expand(least_along_axes(slope_, curvatures_)); }
  [[nodiscard]] Vector greatest() const;
  /// Under values[k] + normals[k] s <= 0, or as near to that as the ball allows. The multipliers
  /// come in as a guess.
  [[nodiscard]] Vector least_subject_to(ConstRow values, Vector& multipliers) const;

 private:
  static Vector least_along_axes(ConstRow slope, ConstRow curvatures);
  [[nodiscard]] Vector expand(ConstRow s) const { return combine(s, axes_); }

  Matrix axes_;  // orthonormal, and the Hessian is diagonal along them
  Vector slope_, curvatures_;
  Matrix normals_;
};

}  // namespace freemessage::detail::search

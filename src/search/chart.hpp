// Coordinates in which a region has no edges, so that no stage needs to know of any.
//
// Every u is a point of the region. u = 0 is the anchor, and a unit step is a sensible first one.
// Space is folded back at each bound, with a rounded crease, so a minimum on a bound is a smooth
// minimum in u. (CMA-ES codes have long done this for boxes.) Under linear constraints the
// coordinates are the slacks of those nearest the anchor, as in a reduced-gradient method, and the
// others are plain mirrors. Equalities and fixed variables take no coordinate.
#pragma once

#include "search/region.hpp"

namespace freemessage::detail::search {

/// Bounds wider than this may well stand in for none.
constexpr double kHuge = 1e4;

class Chart {
 public:
  /// `start` sets the scales. The region must outlive this.
  Chart(const Region& region, Vector start, Vector anchor);

  [[nodiscard]] int dimension() const { return length(origin_); }
  [[nodiscard]] const Vector& anchor() const { return anchor_; }
  [[nodiscard]] const Vector& start() const { return start_; }
  /// About how long a step changes any integer coordinate by 1. It is 0 if there are none.
  [[nodiscard]] double integer_step() const { return integer_step_; }
  /// The point of the region that u stands for. It is not rounded.
  void place(ConstRow u, Row x) const;
  [[nodiscard]] Vector place(ConstRow u) const;
  /// The widest that a stage should look along coordinate i. Beyond that it would see the region
  /// fold back on itself.
  [[nodiscard]] double widest(int i) const;
  /// Whether u lies before every crease, so that nothing around it is folded.
  [[nodiscard]] bool is_clear_of_creases(ConstRow u) const { return keeps_off_walls(u, 1); }
  /// Whether u would lie within the bounds without any folding.
  [[nodiscard]] bool is_within_walls(ConstRow u) const { return keeps_off_walls(u, 0); }
  /// Narrows a frame to `widest`. Its rows may go on after their axes.
  void confine(Matrix& frame) const;
  /// Replaces u by its image in the first copy of the region, if it is beyond a mirror or well past
  /// a crease. A crease mirrors the frame with it.
  void bring_back(Row u, Matrix& frame) const;
  /// Axes of x as axes of u, in a box where no variable is fixed.
  [[nodiscard]] Matrix in_own_units(Matrix axes) const;
  /// The reverse, as one row after another. It is empty for any other region.
  [[nodiscard]] Vector in_units_of_x(const Matrix& axes) const;
  /// Whether u lies near a mirror, where a minimum is a kink. A chart anchored there has none.
  [[nodiscard]] bool is_near_a_mirror(ConstRow u) const;

 private:
  void lay_along_coordinates(const Vector& scales);
  void lay_along_slacks(const Vector& scales);
  void fit_axes_between_mirrors();
  [[nodiscard]] bool keeps_off_walls(ConstRow u, double creases) const;
  [[nodiscard]] double crease_between(double low, double high) const;
  [[nodiscard]] double fold(double t, double low, double high) const;
  /// The inverse of `fold`, within the first copy of the interval.
  [[nodiscard]] double unfold(double t, double low, double high) const;
  [[nodiscard]] Vector folded(ConstRow u) const;
  /// Returns whether that has brought t inside.
  bool reflect(Vector& t) const;
  void fold_into_ball(Row x) const;

  const Region* region_;
  Vector start_, anchor_;
  double integer_step_ = 0;
  double crease_ = 0;  // the half width, where there is room for it
  // A point is anchor + t axes, where t[i] is origin[i] + u[i], folded between low[i] and high[i].
  Vector origin_, low_, high_;
  Matrix axes_;                   // only under linear constraints
  std::vector<int> coordinates_;  // otherwise axis i is this coordinate's ...
  Vector scales_;                 // ... times this
  Matrix mirrors_;                // rows (a, b) with |a| = 1, which mean a t <= b
  Vector ball_shift_;             // takes the anchor to where the ball's crease maps it back
};

}  // namespace freemessage::detail::search

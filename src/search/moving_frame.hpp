// Axes that turn and stretch, with some slopes along them that are kept up to date.
#pragma once

#include "search/random.hpp"

namespace freemessage::detail::search {

/// A slope along an axis changes just as the axis does, so each row holds an axis and then its
/// slopes. Turning the axes leaves the ellipsoid that they span as it is.
class MovingFrame {
 public:
  MovingFrame() = default;
  MovingFrame(const Matrix& axes, int slopes);

  [[nodiscard]] int dimension() const { return rows_.rows(); }
  [[nodiscard]] ConstRow axis(int i) const { return rows_[i].first(dimension()); }
  [[nodiscard]] Matrix axes() const;
  [[nodiscard]] Vector along(ConstRow step) const;

  [[nodiscard]] Vector slopes(int which) const;
  /// Moves them this share of the way to the given ones.
  void blend_slopes(int which, double share, ConstRow slopes);

  void stretch(int i, double factor) { scale(rows_[i], factor); }
  /// Turns the axes in random pairs by 45 degrees, in O(d^2). That shows the valleys between them.
  void mix(Random& random);
  /// Turns them towards the ellipsoid's principal axes, which show at once which are too short.
  void straighten() { orthogonalise(0, dimension()); }
  /// Turns them until the slopes from `first` on are uncorrelated. A direction along which all of
  /// those are small then has an axis to itself.
  void decorrelate(int first) { orthogonalise(dimension() + first, rows_.columns()); }

  /// For Chart, which narrows and mirrors a frame. The slopes then stay as they were.
  Matrix& rows() { return rows_; }

  void state(Archive& archive) { archive("rows", rows_); }

 private:
  void orthogonalise(int first, int last);
  void turn(int i, int j, double cosine, double sine);

  Matrix rows_;
};

}  // namespace freemessage::detail::search

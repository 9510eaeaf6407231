// Where x may go: a chain's domain and its integer coordinates, for the host.
#pragma once

#include "freemessage/detail/state.hpp"
#include "search/matrix.hpp"

namespace freemessage::detail::search {

class Region {
 public:
  Region(const Shape& shape, Vector geometry, const Settings<double>& settings);

  [[nodiscard]] int dimension() const { return shape_.dimension; }
  /// The box around the region. Its sides may be infinite. A large point that is free has none.
  [[nodiscard]] const Vector& lower() const { return lower_; }
  [[nodiscard]] const Vector& upper() const { return upper_; }
  [[nodiscard]] bool is_free() const { return shape_.domain == Free::kId; }
  /// Whether the region is all of that box.
  [[nodiscard]] bool is_box() const;
  /// Rows (a, b) that mean a x = b, and rows that mean a x <= b. A ball has none.
  [[nodiscard]] const Matrix& equalities() const { return equalities_; }
  [[nodiscard]] const Matrix& inequalities() const { return inequalities_; }
  [[nodiscard]] const std::vector<int>& integers() const { return integers_; }

  // Of a ball.
  [[nodiscard]] const Vector& centre() const { return centre_; }
  [[nodiscard]] double radius() const { return own<Ball>(settings_).radius; }

  /// Moves the point to the nearest one of the region. It does not round.
  void project(Row point) const;
  /// A point well inside. It is the given one in each coordinate with bounds wider than `widest`.
  [[nodiscard]] Vector middle(Vector point, double widest) const;
  /// By how much a point misses the linear constraints; 0 within rounding.
  [[nodiscard]] double violation(ConstRow point) const;
  /// The part of the region in which the integer coordinates, and any others, are the point's.
  [[nodiscard]] Region with_integers_of(ConstRow point, std::vector<int> others = {}) const;

 private:
  Shape shape_;
  Vector geometry_;
  Settings<double> settings_;
  Vector lower_, upper_, centre_;
  Matrix equalities_, inequalities_;
  std::vector<int> integers_;
};

}  // namespace freemessage::detail::search

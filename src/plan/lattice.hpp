// The points of a domain whose whole coordinates are whole.
#pragma once

#include "plan/host_chain.hpp"

namespace freemessage::detail {

class Lattice {
 public:
  using Point = std::vector<double>;
  /// One whole coordinate changes by 1, or two do.
  struct Move {
    int first, first_by, second = 0, second_by = 0;
  };

  Lattice(const Group& group, const Settings<double>& settings);

  /// A whole point near a point of the domain; a larger `offset`, below 1, rounds up more often.
  /// It breaks a linear constraint only if no move leads to a point that does less so.
  Point rounded(std::span<const double> relaxed, double offset = 0.5);
  /// With the other coordinates fitted to the linear constraints. Empty beyond the bounds.
  Point moved(Point point, const Move& move);
  /// With the continuous coordinate j changed. Empty beyond its bounds.
  [[nodiscard]] Point shifted(Point point, int j, double by) const;
  /// By how much the point misses the total and the linear constraints; 0 within rounding.
  [[nodiscard]] double violation(const Point& point) const;

  [[nodiscard]] bool is_coupled() const { return is_coupled_; }
  [[nodiscard]] const std::vector<int>& continuous() const { return continuous_; }
  [[nodiscard]] std::vector<Move> single_moves() const;
  [[nodiscard]] std::vector<Move> double_moves() const;

 private:
  void fit_the_rest(Point& point);
  [[nodiscard]] bool passes_a_bound(const Point& point, int j) const;

  const Group& group_;
  Settings<double> settings_;
  std::vector<int> whole_, continuous_;
  bool is_coupled_;  // by a total or by linear constraints
  Group fixed_;      // with the whole coordinates held by their bounds
  HostChain host_;
};

}  // namespace freemessage::detail

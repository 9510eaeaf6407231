// The points of a region whose integer coordinates are whole numbers.
#pragma once

#include "search/region.hpp"

namespace freemessage::detail::search {

class Lattice {
 public:
  /// One integer coordinate changes by 1, or two do.
  struct Move {
    int first, first_by, second = 0, second_by = 0;
  };

  /// The region must outlive this.
  explicit Lattice(const Region& region) : region_(region) {}

  /// A lattice point near a point of the region; a larger `offset`, below 1, rounds up more often.
  /// It breaks a linear constraint only if no move leads to a point that does less so.
  [[nodiscard]] Vector rounded(ConstRow relaxed, double offset = 0.5) const;
  /// With the other coordinates fitted to the linear constraints. Empty beyond the bounds.
  [[nodiscard]] Vector moved(Vector point, const Move& move) const;

  [[nodiscard]] std::vector<Move> single_moves() const;
  [[nodiscard]] std::vector<Move> double_moves() const;

 private:
  void fit_the_rest(Vector& point) const;

  const Region& region_;
};

}  // namespace freemessage::detail::search

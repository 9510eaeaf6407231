#include "search/lattice.hpp"

namespace freemessage::detail::search {

void Lattice::fit_the_rest(Vector& point) const {
  if (!region_.is_box() && region_.integers().size() < point.size())
    region_.with_integers_of(point).project(point);
}

Vector Lattice::moved(Vector point, const Move& move) const {
  point[move.first] += move.first_by;
  point[move.second] += move.second_by;
  for (const int j : {move.first, move.second}) {
    if (point[j] < region_.lower()[j] || point[j] > region_.upper()[j]) return {};
  }
  fit_the_rest(point);
  return point;
}

Vector Lattice::rounded(ConstRow relaxed, double offset) const {
  Vector point = copy_of(relaxed);
  double carry = offset;  // where coordinates are coupled, each makes up for the roundings before
  for (const int j : region_.integers()) {
    point[j] = std::min(std::ceil(relaxed[j]), std::floor(relaxed[j] + carry)) + 0.0;
    if (!region_.is_box()) carry = std::max(0.0, carry + (relaxed[j] - point[j]));
  }
  fit_the_rest(point);
  for (double least = region_.violation(point); least > 0;) {
    Vector best;
    const auto try_all = [&](const std::vector<Move>& moves) {
      for (const Move& move : moves) {
        Vector next = moved(point, move);
        if (next.empty() || !(region_.violation(next) < least * (1 - 1e-9))) continue;
        least = region_.violation(next);
        best = std::move(next);
        if (least == 0) return;
      }
    };
    try_all(single_moves());
    if (best.empty()) try_all(double_moves());
    if (best.empty()) break;
    point = std::move(best);
  }
  return point;
}

std::vector<Lattice::Move> Lattice::single_moves() const {
  std::vector<Move> moves;
  for (const int j : region_.integers()) moves.insert(moves.end(), {{j, -1}, {j, 1}});
  return moves;
}

std::vector<Lattice::Move> Lattice::double_moves() const {
  std::vector<Move> moves;
  const std::vector<Move> singles = single_moves();
  for (const Move& a : singles) {
    for (const Move& b : singles) {
      if (a.first < b.first) moves.push_back({a.first, a.first_by, b.first, b.first_by});
    }
  }
  return moves;
}

}  // namespace freemessage::detail::search

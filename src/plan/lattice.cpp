#include "plan/lattice.hpp"

namespace freemessage::detail {

Lattice::Lattice(const Group& group, const Settings<double>& settings)
    : group_(group),
      settings_(settings),
      is_coupled_(group.shape.keeps_total || group.shape.rows > 0),
      fixed_{.shape = group.shape, .geometry = group.geometry},
      host_(fixed_, fixed_.shape) {
  fixed_.shape.whole = false;
  for (int j = 0; j < group.shape.dimension; ++j) {
    (is_whole(group.shape, group.geometry.data(), j) ? whole_ : continuous_).push_back(j);
  }
}

void Lattice::fit_the_rest(Point& point) {
  if (!is_coupled_ || whole_.size() == point.size()) return;
  for (const int j : whole_) fixed_.geometry[j] = fixed_.geometry[point.size() + j] = point[j];
  host_.project(settings_, point);
}

double Lattice::violation(const Point& point) const {
  const size_t d = point.size();
  double sum = 0;
  const auto add = [&](auto weight, double bound, bool is_equality) {
    double excess = -bound, size = std::abs(bound);
    for (size_t i = 0; i < d; ++i) {
      excess += weight(i) * point[i];
      size += std::abs(weight(i) * point[i]);
    }
    if (is_equality) excess = std::abs(excess);
    if (excess > 1e-12 * size) sum += excess;
  };
  if (group_.shape.domain == BoundedSimplex::kId)
    add([](size_t /*i*/) { return 1.0; }, own<Simplex>(settings_).total, true);
  for (int r = 0; r < group_.shape.rows; ++r) {
    const double* row = &group_.geometry[3 * d + r * (d + 1)];
    add([&](size_t i) { return row[i]; }, row[d], r < group_.shape.equalities);
  }
  return sum;
}

Lattice::Point Lattice::moved(Point point, const Move& move) {
  point[move.first] += move.first_by;
  point[move.second] += move.second_by;
  if (passes_a_bound(point, move.first) || passes_a_bound(point, move.second)) return {};
  fit_the_rest(point);
  return point;
}

Lattice::Point Lattice::shifted(Point point, int j, double by) const {
  point[j] += by;
  if (passes_a_bound(point, j)) return {};
  return point;
}

bool Lattice::passes_a_bound(const Point& point, int j) const {
  return group_.shape.domain != Free::kId &&
         (point[j] < group_.geometry[j] || point[j] > group_.geometry[point.size() + j]);
}

Lattice::Point Lattice::rounded(std::span<const double> relaxed, double offset) {
  Point point(relaxed.begin(), relaxed.end());
  double carry = offset;
  for (const int j : whole_) {
    point[j] = std::min(std::ceil(relaxed[j]), std::floor(relaxed[j] + carry)) + 0.0;
    if (is_coupled_) carry = std::max(0.0, carry + (relaxed[j] - point[j]));
  }
  fit_the_rest(point);
  for (double least = violation(point); least > 0;) {
    Point best;
    const auto try_all = [&](const std::vector<Move>& moves) {
      for (const Move& move : moves) {
        Point next = moved(point, move);
        if (next.empty() || !(violation(next) < least * (1 - 1e-9))) continue;
        least = violation(next);
        best = std::move(next);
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
  for (const int j : whole_) moves.insert(moves.end(), {{j, -1}, {j, 1}});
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

}  // namespace freemessage::detail

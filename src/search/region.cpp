#include "search/region.hpp"

#include "freemessage/detail/chain.hpp"
#include "freemessage/detail/constraint.hpp"
#include "freemessage/detail/team.hpp"
#include "support/limits.hpp"

namespace freemessage::detail::search {
namespace {

bool stores_bounds(const Shape& shape) {
  return shape.domain == Box::kId || shape.domain == BoundedSimplex::kId ||
         shape.domain == Polytope::kId;
}

}  // namespace

Region::Region(const Shape& shape, Vector geometry, const Settings<double>& settings)
    : shape_(shape), geometry_(std::move(geometry)), settings_(settings) {
  const size_t d = shape.dimension;
  if (is_free() && !shape.integer && d > limits::kNamedCoordinates) return;
  lower_.assign(d, -kInfinity), upper_.assign(d, kInfinity);
  const double total = own<Simplex>(settings).total, radius = own<Ball>(settings).radius;
  for (size_t j = 0; j < d; ++j) {
    if (stores_bounds(shape)) lower_[j] = geometry_[j], upper_[j] = geometry_[d + j];
    if (shape.domain == Simplex::kId) lower_[j] = 0, upper_[j] = total;
    if (shape.domain == Ball::kId)
      lower_[j] = geometry_[j] - radius, upper_[j] = geometry_[j] + radius;
    if (is_integer(shape, geometry_.data(), static_cast<int>(j)))
      integers_.push_back(static_cast<int>(j));
  }
  if (shape.domain == Ball::kId) centre_ = copy_of(ConstRow(geometry_).first(d));
  if (shape.domain == Simplex::kId || shape.domain == BoundedSimplex::kId) {
    Vector row(d + 1, 1);
    row[d] = total;
    equalities_.append(row);
  }
  for (int r = 0; r < shape.rows; ++r) {
    (r < shape.equalities ? equalities_ : inequalities_)
        .append(ConstRow(geometry_).subspan(2 * d + r * (d + 1), d + 1));
  }
}

bool Region::is_box() const { return shape_.domain == Free::kId || shape_.domain == Box::kId; }

void Region::project(Row point) const {
  if (is_box()) {
    for (size_t j = 0; j < lower_.size(); ++j)
      point[j] = std::clamp(point[j], lower_[j], upper_[j]);
    return;
  }
  using One = Lanes<double, 1>;
  std::vector<One> numbers(point.begin(), point.end());
  One* moved = numbers.data();
  const auto settings = bit_cast<Settings<One>>(settings_);
  State<One, One*> state{};
  int no_oracle = 0;
  Chain<AnyParts, One, Solo<0>, int, One*> chain{
      shape_, geometry_.data(), {shape_.dimension}, no_oracle, settings, state, moved, moved};
  chain.project(moved);
  for (size_t j = 0; j < point.size(); ++j) point[j] = numbers[j].lane(0);
}

Vector Region::middle(Vector point, double widest) const {
  constexpr int kRounds = 4;
  std::vector<int> narrow;
  for (int j = 0; j < dimension(); ++j) {
    if (upper_[j] - lower_[j] <= widest) narrow.push_back(j);
  }
  for (const int j : narrow) point[j] = (lower_[j] + upper_[j]) / 2;
  project(point);
  // That may lie on a face. The mean of the farthest points along the coordinates does not.
  for (int round = 0; round < kRounds && !inequalities_.empty() && !narrow.empty(); ++round) {
    Vector sum(point.size());
    for (const int j : narrow) {
      for (const double side : {-1, 1}) {
        Vector far = point;
        far[j] += 2 * side * (upper_[j] - lower_[j]);
        project(far);
        add_to(sum, 0.5 / static_cast<double>(narrow.size()), far);
      }
    }
    point = std::move(sum);
  }
  return point;
}

double Region::violation(ConstRow point) const {
  constexpr double kRounding = 1e-12;  // of the terms' sizes
  double sum = 0;
  for (const Matrix* rows : {&equalities_, &inequalities_}) {
    for (int r = 0; r < rows->rows(); ++r) {
      const ConstRow row = (*rows)[r];
      double excess = -row.back(), size = std::abs(row.back());
      for (size_t j = 0; j < point.size(); ++j) {
        excess += row[j] * point[j];
        size += std::abs(row[j] * point[j]);
      }
      if (rows == &equalities_) excess = std::abs(excess);
      if (excess > kRounding * size) sum += excess;
    }
  }
  return sum;
}

Region Region::with_integers_of(ConstRow point, std::vector<int> others) const {
  Region part = *this;
  part.integers_.clear();
  others.insert(others.end(), integers_.begin(), integers_.end());
  for (const int j : others) {
    part.lower_[j] = part.upper_[j] = point[j];
    if (stores_bounds(shape_)) part.geometry_[j] = part.geometry_[point.size() + j] = point[j];
  }
  return part;
}

}  // namespace freemessage::detail::search

#include "plan/region.hpp"

#include <numeric>

#include "plan/host_chain.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

using Numbers = std::vector<double>;

double dot(const Numbers& a, const Numbers& b, size_t size) {
  return std::inner_product(a.data(), a.data() + size, b.data(), 0.0);
}

/// Rows (a, b) with |a| = 1, as domains/polytope.hpp takes them.
struct UnitRows {
  std::vector<Numbers> equalities, inequalities;

  explicit UnitRows(const std::vector<LinearConstraint>& constraints) {
    for (const LinearConstraint& constraint : constraints) {
      double length = 0;
      for (const double weight : constraint.weights) length = std::hypot(length, weight);
      const auto add = [&](std::vector<Numbers>& rows, double sign, double bound) {
        if (std::isinf(bound)) return;
        Numbers& row = rows.emplace_back(constraint.weights);
        row.push_back(bound);
        for (double& value : row) value *= sign / length;
      };
      const bool is_equality = constraint.at_least == constraint.at_most;
      add(is_equality ? equalities : inequalities, 1, constraint.at_most);
      if (!is_equality) add(inequalities, -1, constraint.at_least);
    }
  }

  /// By Gram and Schmidt, twice over for accuracy. Those that follow from the others are dropped.
  void make_equalities_orthogonal() {
    for (Numbers& row : std::exchange(equalities, {})) {
      const size_t d = row.size() - 1;
      for (size_t n = 0; n < 2 * equalities.size(); ++n) {
        const Numbers& earlier = equalities[n % equalities.size()];
        const double share = dot(row, earlier, d);
        for (size_t i = 0; i <= d; ++i) row[i] -= share * earlier[i];
      }
      const double length = std::sqrt(dot(row, row, d));
      for (size_t i = 0; i < d; ++i) row[i] = std::abs(row[i]) < 1e-15 ? 0 : row[i] / length;
      row[d] /= length;
      if (length > 1e-11) equalities.push_back(row);
    }
  }

  void append_to(Shape& shape, Numbers& geometry) const {
    shape.domain = Polytope::kId;
    shape.equalities = static_cast<int>(equalities.size());
    shape.rows = shape.equalities + static_cast<int>(inequalities.size());
    for (const auto* rows : {&equalities, &inequalities}) {
      for (const Numbers& row : *rows) geometry.insert(geometry.end(), row.begin(), row.end());
    }
  }
};

/// `bounds` is lower, then upper.
bool has_point(const Numbers& bounds, const std::vector<LinearConstraint>& constraints,
               double tolerance) {
  const size_t d = bounds.size() / 2;
  Group group;
  group.shape.dimension = static_cast<int>(d);
  group.geometry = bounds;
  UnitRows(constraints).append_to(group.shape, group.geometry);
  Numbers x(d);
  HostChain(group, group.shape).project({}, x);
  return std::ranges::all_of(constraints, [&](const LinearConstraint& constraint) {
    double size = 0;
    for (size_t i = 0; i < d; ++i)
      size += std::abs(constraint.weights[i]) * std::max(std::abs(x[i]), 1e-6);
    const double value = dot(constraint.weights, x, d);
    return value >= constraint.at_least - tolerance * size &&
           value <= constraint.at_most + tolerance * size;
  });
}

/// Names a set from which no constraint can be spared, found by trying to leave out each in turn.
[[noreturn]] void refuse_empty(const Setup& setup, std::vector<LinearConstraint> constraints,
                               double tolerance) {
  for (size_t n = constraints.size(); n-- > 0;) {
    std::vector<LinearConstraint> rest = constraints;
    rest.erase(rest.begin() + static_cast<std::ptrdiff_t>(n));
    if (!has_point(setup.geometry, rest, tolerance)) constraints = std::move(rest);
  }
  std::vector<std::string> labels;
  labels.reserve(constraints.size() + 1);
  for (const LinearConstraint& constraint : constraints) labels.push_back(constraint.label);
  Numbers everywhere(static_cast<size_t>(setup.shape.dimension), -kInfinity);
  everywhere.resize(2 * static_cast<size_t>(setup.shape.dimension), kInfinity);
  if (has_point(everywhere, constraints, tolerance))
    labels.emplace_back("the bounds domain.lower and domain.upper");
  reject("{}: the feasible set is empty: no point meets {}",
         setup.keys.where(constraints.back().key), join(labels, " together with "));
}

/// Tightens each bound by what one row, a . x <= b, and the other bounds imply.
void tighten(Numbers& bounds, const Numbers& row, double sign) {
  const size_t d = bounds.size() / 2;
  const auto least = [&](size_t i) {
    return row[i] == 0 ? 0 : std::min(sign * row[i] * bounds[i], sign * row[i] * bounds[d + i]);
  };
  double finite = 0;
  int unbounded = 0;
  for (size_t i = 0; i < d; ++i) {
    unbounded += std::isinf(least(i)) ? 1 : 0;
    finite += std::isinf(least(i)) ? 0 : least(i);
  }
  for (size_t i = 0; i < d; ++i) {
    if (row[i] == 0 || unbounded > (std::isinf(least(i)) ? 1 : 0)) continue;
    const double end = (sign * row[d] - finite + (unbounded > 0 ? 0 : least(i))) / (sign * row[i]);
    if (sign * row[i] > 0)
      bounds[d + i] = std::min(bounds[d + i], end);
    else
      bounds[i] = std::max(bounds[i], end);
  }
}

void measure_diameter(Setup& setup, const UnitRows& rows) {
  Numbers bounds = setup.geometry;
  for (int round = 0; round < 4; ++round) {
    for (const Numbers& row : rows.inequalities) tighten(bounds, row, 1);
    for (const Numbers& row : rows.equalities) {
      for (const double sign : {1, -1}) tighten(bounds, row, sign);
    }
  }
  const size_t d = bounds.size() / 2;
  setup.diameter = 0;
  for (size_t i = 0; i < d; ++i) {
    const double extent = bounds[d + i] - bounds[i];
    if (extent > 1e-12 * std::min(std::abs(bounds[i]), 1e300))
      setup.diameter = std::hypot(setup.diameter, extent);
  }
}

/// The nearest f32 that is not beyond a bound, on its way `towards` the inside.
double inward(double bound, float towards) {
  const auto nearest = static_cast<float>(bound);
  return (towards > 0 ? nearest < bound : nearest > bound) ? std::nextafter(nearest, towards)
                                                           : nearest;
}

}  // namespace

bool Setup::has_bounds() const {
  return keys.has("domain.lower") || keys.has("domain.upper") || !variables->declared.empty();
}

void Setup::read_bounds(double usual_lower, double usual_upper) {
  const int d = shape.dimension;
  Numbers lower = keys.numbers("domain.lower", d, usual_lower);
  Numbers upper = keys.numbers("domain.upper", d, usual_upper);
  variables->narrow(lower, upper);
  geometry.resize(2 * lower.size());
  double squares = 0;
  for (int i = 0; i < d; ++i) {
    const bool is_integer = !integer.empty() && integer[i];
    double low = is_integer ? std::ceil(lower[i]) : lower[i],
           high = is_integer ? std::floor(upper[i]) : upper[i];
    if (!(high - low >= 0)) {
      keys.refuse(keys.has("domain.lower") ? "domain.lower" : "domain.upper",
                  "leaves the box empty: coordinate {} runs from {} to {}{}",
                  names.empty() ? std::to_string(i) : names[i], lower[i], upper[i],
                  is_integer ? ", and must be whole" : "");
    }
    squares += (high - low) * (high - low);
    constexpr float kUp = std::numeric_limits<float>::infinity();
    if (single_precision && inward(low, kUp) <= inward(high, -kUp))
      std::tie(low, high) = std::pair(inward(low, kUp), inward(high, -kUp));
    geometry[i] = low;
    geometry[d + i] = high;
  }
  diameter = std::sqrt(squares);
}

void narrow_domain(Setup& setup, std::vector<LinearConstraint> constraints) {
  const ConfigView& keys = setup.keys;
  Shape& shape = setup.shape;
  if (shape.domain == Ball::kId && (!constraints.empty() || !setup.integer.empty())) {
    keys.refuse(constraints.empty() ? "domain.integer" : constraints[0].key,
                "cannot be combined with a ball; use a box");
  }
  if (!setup.variables->declared.empty() && shape.domain != Box::kId &&
      (shape.domain != Simplex::kId || !setup.variables->converted.empty()))
    keys.refuse("domain.kind", "must be a box, for these [[variable]] tables");
  const double total = own<Simplex>(setup.settings).total;
  const bool is_simplex = shape.domain == Simplex::kId, has_rows = !constraints.empty();
  const bool is_plain = !setup.has_bounds() && total > 0 && setup.integer.empty();
  if (!has_rows && (!is_simplex || is_plain)) return;
  if (shape.domain != Box::kId) setup.read_bounds(is_simplex ? 0 : -kInfinity, kInfinity);
  if (is_simplex) {
    if (!setup.integer.empty() && !contains(setup.integer, false) && total != std::floor(total))
      keys.refuse("domain.total", "is {}, which whole numbers cannot add up to", total);
    const char* key = keys.has("domain.upper") ? "domain.upper" : "domain.lower";
    constraints.insert(constraints.begin(), {fmt::format("the total of {}", total), key,
                                             Numbers(shape.dimension, 1), total, total});
  }
  UnitRows rows(constraints);
  if (const size_t count = rows.equalities.size() + rows.inequalities.size();
      count > AnyParts::kMostRows) {
    keys.refuse(constraints.back().key, "is one of {} linear bounds, but the limit is {}", count,
                AnyParts::kMostRows);
  }
  const double tolerance = setup.single_precision ? 1e-6 : 1e-10;
  if (!has_point(setup.geometry, constraints, tolerance))
    refuse_empty(setup, constraints, tolerance);
  measure_diameter(setup, rows);
  shape.domain = BoundedSimplex::kId;
  if (!has_rows) return;
  rows.make_equalities_orthogonal();
  rows.append_to(shape, setup.geometry);
}

}  // namespace freemessage::detail

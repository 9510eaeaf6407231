#include "search/subproblem.hpp"

namespace freemessage::detail::search {
namespace {

/// Above this many dimensions the step is sought in a Krylov space of about this many, as in the
/// Lanczos method of Gould, Lucidi, Roma and Toint (1999). That takes O(d^2) and not O(d^3).
constexpr int kKrylovAxes = 20;

Matrix krylov_basis(ConstRow slope, const Matrix& hessian, const Matrix& normals) {
  Matrix basis;
  const auto extend = [&](Vector next) {
    const double before = norm(next);
    for (int pass = 0; pass < 2; ++pass) {
      for (int i = 0; i < basis.rows(); ++i) add_to(next, -dot(next, basis[i]), basis[i]);
    }
    if (!(norm(next) > 1e-10 * before)) return;
    scale(next, 1 / norm(next));
    basis.append(next);
  };
  extend(copy_of(slope));
  for (int k = 0; k < normals.rows(); ++k) extend(copy_of(normals[k]));
  if (basis.empty()) extend(Vector(slope.size(), 1));
  for (int i = 0; i < basis.rows() && i < kKrylovAxes; ++i) extend(times(hessian, basis[i]));
  return basis;
}

}  // namespace

Subproblem::Subproblem(ConstRow slope, const Matrix& hessian, const Matrix& normals) {
  const Matrix basis =
      length(slope) > kKrylovAxes ? krylov_basis(slope, hessian, normals) : Matrix();
  Spectrum found =
      spectrum(basis.empty() ? hessian : times(times(basis, hessian), basis.transposed()));
  axes_ = basis.empty() ? std::move(found.vectors) : times(found.vectors, basis);
  curvatures_ = std::move(found.values);
  slope_ = times(axes_, slope);
  for (int k = 0; k < normals.rows(); ++k) normals_.append(times(axes_, normals[k]));
}

Vector Subproblem::least_of(ConstRow slope, const Matrix& hessian) {
  Vector s = length(slope) > kKrylovAxes ? Vector() : solve_positive(hessian, slope);
  if (s.empty() || !(norm(s) < 1)) return Subproblem(slope, hessian).least();
  scale(s, -1);
  return s;
}

/// Newton's method on 1 / |s| = 1 for s = -slope / (curvatures + shift): Moré and Sorensen (1983).
Vector Subproblem::least_along_axes(ConstRow slope, ConstRow curvatures) {
  const auto [lowest, highest] = std::ranges::minmax(curvatures);
  const double size =
      std::max({-lowest, highest, std::ranges::max(slope), -std::ranges::min(slope)});
  Vector s(slope.size());
  if (!(size > 0)) return s;
  double shift = std::max(0.0, -lowest) + 1e-14 * size;
  for (int turn = 0; turn < 40; ++turn) {
    double slowness = 0;
    for (size_t i = 0; i < s.size(); ++i) {
      s[i] = -slope[i] / (curvatures[i] + shift);
      slowness += s[i] * s[i] / (curvatures[i] + shift);
    }
    if (norm(s) < 1 + 1e-6) break;
    shift += (norm(s) - 1) * dot(s, s) / slowness;
  }
  if (norm(s) > 1) scale(s, 1 / norm(s));
  // On a saddle the slope points nowhere, and the way down is the axis that curves down most.
  if (lowest < -1e-9 * size && norm(s) < 0.99) {
    double& along = s[std::ranges::min_element(curvatures) - curvatures.begin()];
    along = std::copysign(std::sqrt(1 - dot(s, s) + along * along), along);
  }
  return s;
}

Vector Subproblem::greatest() const {
  const Vector zero(slope_.size());
  return expand(least_along_axes(plus(zero, -1, slope_), plus(zero, -1, curvatures_)));
}

/// Maximises the dual by one multiplier after another, each found by bisection.
Vector Subproblem::least_subject_to(ConstRow values, Vector& multipliers) const {
  constexpr double kShareForFeasibility = 0.8;  // of the radius, as in Byrd and Omojokun's method
  constexpr double kLargestMultiplier = 1e3;    // over the one that would balance the objective
  constexpr double kLeastCurvature = 1e-3;      // over the slope: the dual needs a convex problem
  constexpr double kFlat = 1e-6;
  constexpr int kSweeps = 30, kBisections = 40;
  Vector curvatures = curvatures_;
  const double size = std::max({norm(slope_), norm(curvatures), 1e-300});
  for (double& each : curvatures)
    each = std::max(each, kLeastCurvature * norm(slope_) + 1e-12 * size);
  const auto step = [&] {
    return least_along_axes(plus(slope_, 1, combine(multipliers, normals_)), curvatures);
  };
  const auto violated =
      static_cast<double>(std::ranges::count_if(values, [](double value) { return value > 0; }));
  for (int sweep = 0; sweep < (length(values) > 1 ? kSweeps : 1); ++sweep) {
    const Vector before = step();
    for (int k = 0; k < length(values); ++k) {
      const double steepness = norm(normals_[k]);
      const double value = std::min(
          values[k], kShareForFeasibility * steepness / std::sqrt(std::max(violated, 1.0)));
      const auto is_met_at = [&](double multiplier) {
        multipliers[k] = multiplier;
        return value + dot(normals_[k], step()) <= 0;
      };
      // A constraint that is flat but for rounding, as a probability can be, points nowhere.
      if (is_met_at(0) || !(steepness > kFlat * std::abs(values[k]))) continue;
      double low = 0, high = size / steepness;
      while (!is_met_at(high) && high < kLargestMultiplier * size / steepness)
        low = std::exchange(high, 4 * high);
      for (int turn = 0; turn < kBisections; ++turn)
        (is_met_at((low + high) / 2) ? high : low) = (low + high) / 2;
      multipliers[k] = high;
    }
    if (distance(before, step()) < 1e-6) break;
  }
  return expand(step());
}

}  // namespace freemessage::detail::search

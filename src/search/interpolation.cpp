#include "search/interpolation.hpp"

namespace freemessage::detail::search {

double Quadratic::at(ConstRow s) const {
  double sum = constant;
  for (int i = 0; i < length(s); ++i) sum += s[i] * (slope[i] + 0.5 * dot(hessian[i], s));
  return sum;
}

void Quadratic::add(double factor, const Quadratic& other) {
  constant += factor * other.constant;
  add_to(slope, factor, other.slope);
  add_to(hessian.numbers(), factor, other.hessian.numbers());
}

Interpolation::Interpolation(Matrix points, Matrix values, const Matrix& hessian, int most_points)
    : points_(std::move(points)), values_(std::move(values)) {
  const int d = points_.columns(), room = 1 + d + std::max(most_points, points_.rows());
  inverse_ = Matrix(room, room);
  models_.assign(values_.columns(), {0, Vector(d), Matrix(d, d)});
  if (!hessian.empty()) models_[0].hessian = hessian;
}

Vector Interpolation::column_of(ConstRow s) const {
  Vector column(size(), 1);
  std::ranges::copy(s, column.begin() + 1);
  for (int j = 0, n = points_.rows(); j < n; ++j)
    column[1 + s.size() + j] = 0.5 * square(dot(s, points_[j]));
  return column;
}

Quadratic Interpolation::quadratic_of(ConstRow coefficients) const {
  const int d = points_.columns();
  Quadratic made{coefficients[0], copy_of(coefficients.subspan(1, d)), Matrix(d, d)};
  for (int j = 0, n = points_.rows(); j < n; ++j) {
    const ConstRow s = points_[j];
    for (int i = 0; i < d; ++i)
      add_to(made.hessian[i].first(i + 1), coefficients[1 + d + j] * s[i], s);
  }
  for (int i = 0; i < d; ++i) {
    for (int j = 0; j < i; ++j) made.hessian[j][i] = made.hessian[i][j];
  }
  return made;
}

Quadratic Interpolation::lagrange_function(int point) const {
  return quadratic_of(inverse_[1 + points_.columns() + point]);
}

Interpolation::Candidate Interpolation::consider(ConstRow s) const {
  const Vector column = column_of(s);
  Vector solved(column.size());
  for (int i = 0; i < length(solved); ++i) solved[i] = dot(column, inverse_[i]);
  const double novelty = 0.5 * square(dot(s, s)) - dot(column, solved);
  return {copy_of(s), std::move(solved), novelty};
}

bool Interpolation::put(int point, const Candidate& candidate, ConstRow values) {
  constexpr double kTolerance = 1e-6;  // of a Lagrange function's value, which should be 1
  const int n = size(), t = 1 + points_.columns() + point;
  const double beta = candidate.novelty;
  Vector rest = plus(Vector(n), -1, candidate.solved);
  if (t == n) {  // the inverse of a bordered matrix
    rest.push_back(1);
    for (int i = 0; i <= n; ++i) inverse_[i][n] = inverse_[n][i] = 0;
    add_outer(inverse_, 1 / beta, rest, rest);
    points_.append(candidate.s);
    values_.append(values);
  } else {  // Powell's update of rank 2
    rest[t] += 1;
    const Vector old = copy_of(inverse_[t].first(n));
    const double alpha = old[t], tau = candidate.solved[t], sigma = alpha * beta + tau * tau;
    for (int i = 0; i < n; ++i) {
      const double of_rest = (alpha * rest[i] + tau * old[i]) / sigma;
      const double of_old = (tau * rest[i] - beta * old[i]) / sigma;
      const Row row = inverse_[i];
      for (int j = 0; j < n; ++j) row[j] += of_rest * rest[j] + of_old * old[j];
    }
    std::ranges::copy(candidate.s, points_[point].begin());
    std::ranges::copy(values, values_[point].begin());
  }
  const Quadratic lagrange = lagrange_function(point);
  if (!(std::abs(lagrange.at(candidate.s) - 1) < kTolerance)) return false;
  for (int k = 0; k < length(values); ++k)
    models_[k].add(values[k] - models_[k].at(candidate.s), lagrange);
  return true;
}

void Interpolation::change_coordinates(ConstRow origin, const Matrix& axes,
                                       const Matrix& inverse_axes) {
  for (Quadratic& model : models_) {
    model = {model.at(origin), times(axes, model.slope_at(origin)),
             times(axes, times(model.hessian, axes))};
  }
  for (int j = 0; j < points_.rows(); ++j) add_to(points_[j], -1, origin);
  points_ = times(points_, inverse_axes);
}

void Interpolation::forget_curvature() {
  for (Quadratic& model : models_)
    model = {0, Vector(model.slope.size()), Matrix(length(model.slope), length(model.slope))};
}

bool Interpolation::refit() {
  constexpr double kRidge = 1e-14;  // keeps points that have come too close from being fatal
  const int n = size(), first = 1 + points_.columns();
  Matrix system = Matrix::identity(n, kRidge);
  for (int j = first; j < n; ++j) {
    const Vector column = column_of(points_[j - first]);
    add_to(system[j], 1, column);
    for (int i = 0; i < first; ++i) system[i][j] = column[i];
  }
  const Matrix found = inverse(system);
  for (int i = 0; i < n; ++i) std::ranges::copy(found[i], inverse_[i].begin());
  for (int k = 0; k < values_.columns(); ++k) {
    Vector misses(n);
    for (int j = first; j < n; ++j)
      misses[j] = values_[j - first][k] - models_[k].at(points_[j - first]);
    // A large constant in the misses would cost the curvature its digits.
    const double level = misses[first];
    for (int j = first; j < n; ++j) misses[j] -= level;
    models_[k].add(1, quadratic_of(combine(misses, found)));
    models_[k].constant += level;
    if (!all_finite(models_[k].hessian.numbers()) || !all_finite(models_[k].slope)) return false;
  }
  return true;
}

void Interpolation::state(Archive& archive) {
  archive("points", points_);
  archive("values", values_);
  archive("inverse", inverse_);
  archive("models", models_);
}

}  // namespace freemessage::detail::search

#include "search/gaussian_process.hpp"

#include "freemessage/math.hpp"

namespace freemessage::detail::search {
namespace {

// Each part of the shape has a normal prior with a deviation of 1, about the logarithm of these.
constexpr double kUsualLength = 0.5, kUsualVariance = 1, kUsualNugget = 0.02;
constexpr double kUsualOwnVariance = 0.1;  // half or twice that does as well on ten models
constexpr double kFarthestFromUsual = 5;   // deviations, which keeps K well conditioned

/// `decay` is exp(-reach), which its slope needs too.
double matern(double reach, double decay) { return (1 + reach + reach * reach / 3) * decay; }
double matern(double reach) { return matern(reach, fm::exp(-reach)); }

}  // namespace

GaussianProcess::GaussianProcess(Matrix points, Vector values, std::vector<Values> kinds,
                                 Vector shape)
    : points_(std::move(points)),
      values_(std::move(values)),
      kinds_(std::move(kinds)),
      shape_(std::move(shape)) {
  factorise();
}

Vector GaussianProcess::usual_shape(int dimension) {
  Vector shape(dimension, fm::log(kUsualLength));
  shape.insert(shape.end(),
               {fm::log(kUsualVariance), fm::log(kUsualNugget), fm::log(kUsualOwnVariance)});
  return shape;
}

double GaussianProcess::squared_gap(ConstRow a, ConstRow b, int i) const {
  return inverse_squares_[i] *
         (kinds_[i] == Values::choice && a[i] != b[i] ? 1 : square(a[i] - b[i]));
}

double GaussianProcess::reach(ConstRow a, ConstRow b) const {
  double total = 0;
  for (int i = 0; i < length(a); ++i) total += squared_gap(a, b, i);
  return std::sqrt(5 * total);
}

bool GaussianProcess::share_whole_numbers(ConstRow a, ConstRow b) const {
  for (int i = 0; i < length(a); ++i) {
    if (kinds_[i] != Values::real && a[i] != b[i]) return false;
  }
  return true;
}

void GaussianProcess::factorise() {
  const int count = points_.rows(), d = points_.columns();
  inverse_squares_.resize(d);
  for (int i = 0; i < d; ++i) inverse_squares_[i] = fm::exp(-2 * shape_[i]);
  variance_ = fm::exp(shape_[d]), nugget_ = fm::exp(shape_[d + 1]);
  own_variance_ = fm::exp(shape_[d + 2]);
  factor_ = Matrix(count, count);
  for (int n = 0; n < count; ++n) {
    const Row row = factor_[n].first(n);
    for (int m = 0; m < n; ++m)
      row[m] = variance(share_whole_numbers(points_[n], points_[m])) *
               matern(reach(points_[n], points_[m]));
    solve_forwards(row);
    factor_[n][n] = std::sqrt(std::max(nugget_, variance(true) + nugget_ - dot(row, row)));
  }
  // Points crowd where the cost is low, so their plain mean would flatter all that is unseen.
  const Vector of_ones = solve(Vector(count, 1));
  level_ = dot(of_ones, values_) / sum(of_ones);
  weights_ = plus(solve(values_), -level_, of_ones);
}

void GaussianProcess::solve_forwards(Row b) const {
  for (int n = 0; n < length(b); ++n)
    b[n] = (b[n] - dot(factor_[n].first(n), b.first(n))) / factor_[n][n];
}

Vector GaussianProcess::solve(Vector b) const {
  solve_forwards(b);
  for (int n = length(b); n-- > 0;) {
    b[n] /= factor_[n][n];
    add_to(Row(b).first(n), -b[n], factor_[n].first(n));
  }
  return b;
}

/// Their equation 5.9: half the trace of (w w' - K^-1) times each derivative of K.
Vector GaussianProcess::slope_of_log_posterior() const {
  const int count = points_.rows(), d = points_.columns();
  Vector slope = plus(usual_shape(d), -1, shape_);
  for (int n = 0; n < count; ++n) {
    Vector unit(count);
    unit[n] = 1;
    const Vector column = solve(std::move(unit));
    const double own = (square(weights_[n]) - column[n]) / 2;
    slope[d] += own * variance_, slope[d + 1] += own * nugget_, slope[d + 2] += own * own_variance_;
    for (int m = 0; m < n; ++m) {
      const double pair = weights_[n] * weights_[m] - column[m], r = reach(points_[n], points_[m]);
      const bool is_own = share_whole_numbers(points_[n], points_[m]);
      const double decay = fm::exp(-r), correlation = matern(r, decay);
      slope[d] += pair * variance_ * correlation;
      if (is_own) slope[d + 2] += pair * own_variance_ * correlation;
      const double by_gap = pair * variance(is_own) * (5.0 / 3) * (1 + r) * decay;
      for (int i = 0; i < d; ++i) slope[i] += by_gap * squared_gap(points_[n], points_[m], i);
    }
  }
  return slope;
}

/// By Rprop (Riedmiller and Braun, 1993), which needs only the slopes' signs.
void GaussianProcess::learn() {
  constexpr int kSteps = 10;
  constexpr double kFirstStep = 0.2, kGrowth = 1.2, kShrinking = 0.5;
  const Vector usual = usual_shape(points_.columns());
  Vector steps(shape_.size(), kFirstStep), before(shape_.size());
  for (int step = 0; step < kSteps; ++step) {
    const Vector slope = slope_of_log_posterior();
    for (size_t k = 0; k < shape_.size(); ++k) {
      if (step > 0) steps[k] *= slope[k] * before[k] > 0 ? kGrowth : kShrinking;
      shape_[k] = std::clamp(shape_[k] + std::copysign(steps[k], slope[k]),
                             usual[k] - kFarthestFromUsual, usual[k] + kFarthestFromUsual);
    }
    before = slope;
    factorise();
  }
}

GaussianProcess::Forecast GaussianProcess::at(ConstRow point) const {
  // The nugget of an exact cost is roughness: a new point draws it afresh, but a twin of an old one
  // does not. Half of it, and this reach for a twin, did best on four of scikit-learn's models.
  constexpr double kShareOfNugget = 0.5, kReachOfATwin = 0.05, kLeastDeviation = 1e-6;
  Vector near(points_.rows());
  double nearest = kReachOfATwin;
  for (int n = 0; n < points_.rows(); ++n) {
    const double own = reach(point, points_[n]);
    const bool is_own = share_whole_numbers(point, points_[n]);
    near[n] = variance(is_own) * matern(own);
    if (is_own) nearest = std::min(nearest, own);
  }
  const double expected = level_ + dot(near, weights_);
  solve_forwards(near);
  const double left = std::max(0.0, variance(true) - dot(near, near)) + kShareOfNugget * nugget_;
  return {expected, kLeastDeviation + nearest / kReachOfATwin * std::sqrt(left)};
}

}  // namespace freemessage::detail::search

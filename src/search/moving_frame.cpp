#include "search/moving_frame.hpp"

#include <numeric>

namespace freemessage::detail::search {

MovingFrame::MovingFrame(const Matrix& axes, int slopes)
    : rows_(axes.rows(), axes.rows() + slopes) {
  for (int i = 0; i < axes.rows(); ++i) std::ranges::copy(axes[i], rows_[i].begin());
}

Matrix MovingFrame::axes() const {
  Matrix all;
  for (int i = 0; i < dimension(); ++i) all.append(axis(i));
  return all;
}

Vector MovingFrame::along(ConstRow step) const {
  Vector sum = combine(step, rows_);
  sum.resize(step.size());
  return sum;
}

Vector MovingFrame::slopes(int which) const {
  Vector all(dimension());
  for (int i = 0; i < length(all); ++i) all[i] = rows_[i][all.size() + which];
  return all;
}

void MovingFrame::blend_slopes(int which, double share, ConstRow slopes) {
  for (int i = 0; i < length(slopes); ++i) {
    double& own = rows_[i][slopes.size() + which];
    own += share * (slopes[i] - own);
  }
}

void MovingFrame::turn(int i, int j, double cosine, double sine) {
  const Row a = rows_[i], b = rows_[j];
  for (size_t n = 0; n < a.size(); ++n) {
    const double first = a[n], second = b[n];
    a[n] = cosine * first - sine * second;
    b[n] = sine * first + cosine * second;
  }
}

void MovingFrame::mix(Random& random) {
  std::vector<int> order(dimension());
  std::iota(order.begin(), order.end(), 0);
  random.shuffle(order);
  // With two axes, a fixed angle would visit only two frames.
  const double tangent = 0.5 + random.uniform(), cosine = 1 / std::sqrt(1 + square(tangent));
  for (size_t n = 0; n + 1 < order.size(); n += 2)
    turn(order[n], order[n + 1], cosine, tangent * cosine);
}

/// Hestenes's one-sided Jacobi method, which keeps the digits of axes of very different lengths.
void MovingFrame::orthogonalise(int first, int last) {
  constexpr int kSweeps = 2;
  const int d = dimension();
  const auto part = [&](int i) { return rows_[i].subspan(first, last - first); };
  for (int sweep = 0; sweep < kSweeps; ++sweep) {
    for (int i = 0; i < d; ++i) {
      for (int j = 0; j < i; ++j) {
        const double cotangent =
            (dot(part(j), part(j)) - dot(part(i), part(i))) / (2 * dot(part(i), part(j)));
        if (!std::isfinite(square(cotangent))) continue;
        const double tangent = std::copysign(1.0, cotangent) /
                               (std::abs(cotangent) + std::sqrt(1 + square(cotangent)));
        const double cosine = 1 / std::sqrt(1 + square(tangent));
        turn(i, j, cosine, tangent * cosine);
      }
    }
  }
}

}  // namespace freemessage::detail::search

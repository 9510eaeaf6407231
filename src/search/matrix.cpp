#include "search/matrix.hpp"

#include <cstring>

namespace freemessage::detail::search {

Matrix Matrix::identity(int size, double diagonal) {
  Matrix m(size, size);
  for (int i = 0; i < size; ++i) m[i][i] = diagonal;
  return m;
}

Matrix Matrix::of_rows(std::initializer_list<ConstRow> rows) {
  Matrix m;
  if (rows.size() > 0) m.numbers_.reserve(rows.size() * rows.begin()->size());
  for (const ConstRow row : rows) m.append(row);
  return m;
}

void Matrix::append(ConstRow row) {
  columns_ = length(row);
  numbers_.insert(numbers_.end(), row.begin(), row.end());
}

Matrix Matrix::transposed() const {
  const int count = rows();
  Matrix turned(columns_, count);
  for (int i = 0; i < count; ++i) {
    for (int j = 0; j < columns_; ++j) turned[j][i] = (*this)[i][j];
  }
  return turned;
}

namespace {

/// Two numbers side by side, which every processor has a register for.
using Pair = double __attribute__((vector_size(16)));

Pair pair_at(ConstRow a, size_t i) {
  Pair pair;
  std::memcpy(&pair, &a[i], sizeof pair);
  return pair;
}

/// The sum of `term(a[i], b[i])`, in eight partial sums, so that no addition waits for the last.
[[gnu::always_inline]] inline double sum_of(ConstRow a, ConstRow b, auto term) {
  Pair sums[4] = {};
  size_t i = 0;
  for (; i + 8 <= a.size(); i += 8) {
    for (size_t k = 0; k < 4; ++k) sums[k] += term(pair_at(a, i + 2 * k), pair_at(b, i + 2 * k));
  }
  for (; i + 2 <= a.size(); i += 2) sums[0] += term(pair_at(a, i), pair_at(b, i));
  const Pair both = (sums[0] + sums[1]) + (sums[2] + sums[3]);
  return both[0] + both[1] + (i < a.size() ? term(a[i], b[i]) : 0);
}

}  // namespace

double dot(ConstRow a, ConstRow b) {
  return sum_of(a, b, [](auto x, auto y) { return x * y; });
}

double distance(ConstRow a, ConstRow b) {
  return std::sqrt(sum_of(a, b, [](auto x, auto y) { return (x - y) * (x - y); }));
}

double sum(ConstRow a) {
  return sum_of(a, a, [](auto x, auto /*y*/) { return x; });
}

std::pair<double, double> range_of(ConstRow a) {
  Pair low{a.back(), a.back()}, high = low;
  for (size_t i = 0; i + 2 <= a.size(); i += 2) {
    const Pair pair = pair_at(a, i);
    low = pair < low ? pair : low;
    high = pair > high ? pair : high;
  }
  return {std::min(low[0], low[1]), std::max(high[0], high[1])};
}

double order_statistic(Vector values, double share) {
  const auto place =
      values.begin() + std::min(length(values) - 1, static_cast<int>(share * length(values)));
  std::nth_element(values.begin(), place, values.end());
  return *place;
}

bool all_finite(ConstRow a) {
  return sum_of(a, a, [](auto x, auto /*y*/) { return 0 * x; }) == 0;
}

void add_to(Row a, double factor, ConstRow b) {
  for (size_t i = 0; i < a.size(); ++i) a[i] += factor * b[i];
}

void scale(Row a, double factor) {
  for (double& number : a) number *= factor;
}

Vector plus(ConstRow a, double factor, ConstRow b) {
  Vector sum = copy_of(a);
  add_to(sum, factor, b);
  return sum;
}

Vector times(const Matrix& m, ConstRow a) {
  Vector product(m.rows());
  for (int i = 0; i < length(product); ++i) product[i] = dot(m[i], a);
  return product;
}

Vector combine(ConstRow weights, const Matrix& m) {
  Vector sum(m.columns());
  for (int i = 0; i < length(weights); ++i) add_to(sum, weights[i], m[i]);
  return sum;
}

Matrix times(const Matrix& a, const Matrix& b) {
  const int rows = a.rows();
  Matrix product(rows, b.columns());
  for (int i = 0; i < rows; ++i) {
    for (int k = 0; k < a.columns(); ++k) add_to(product[i], a[i][k], b[k]);
  }
  return product;
}

void add_outer(Matrix& m, double factor, ConstRow a, ConstRow b) {
  for (int i = 0; i < length(a); ++i) add_to(m[i].first(b.size()), factor * a[i], b);
}

Matrix Spectrum::with_values(ConstRow others) const {
  Matrix m(vectors.columns(), vectors.columns());
  for (int k = 0; k < length(others); ++k) add_outer(m, others[k], vectors[k], vectors[k]);
  return m;
}

}  // namespace freemessage::detail::search

// Small dense vectors and matrices for the searches. Every sum runs in a fixed order, so the bits
// are the same on every machine.
#pragma once

#include "support/common.hpp"

namespace freemessage::detail::search {

using Vector = std::vector<double>;
using Row = std::span<double>;
using ConstRow = std::span<const double>;

/// Stored row by row. Where it holds points or axes, each is a row.
class Matrix {
 public:
  Matrix() = default;
  Matrix(int rows, int columns)
      : columns_(columns), numbers_(static_cast<size_t>(rows) * columns) {}
  Matrix(int columns, Vector numbers) : columns_(columns), numbers_(std::move(numbers)) {}
  static Matrix identity(int size, double diagonal = 1);
  static Matrix of_rows(std::initializer_list<ConstRow> rows);

  [[nodiscard]] int rows() const {
    return columns_ == 0 ? 0 : static_cast<int>(numbers_.size() / columns_);
  }
  [[nodiscard]] int columns() const { return columns_; }
  [[nodiscard]] bool empty() const { return numbers_.empty(); }
  Row operator[](int row) { return {numbers_.data() + offset(row), offset(1)}; }
  ConstRow operator[](int row) const { return {numbers_.data() + offset(row), offset(1)}; }
  Row numbers() { return numbers_; }
  [[nodiscard]] ConstRow numbers() const { return numbers_; }

  /// The row must not be one of this matrix's own.
  void append(ConstRow row);
  [[nodiscard]] Matrix transposed() const;

 private:
  [[nodiscard]] size_t offset(int row) const { return static_cast<size_t>(row) * columns_; }

  int columns_ = 0;
  Vector numbers_;
};

inline int length(ConstRow a) { return static_cast<int>(a.size()); }
inline Vector copy_of(ConstRow a) { return {a.begin(), a.end()}; }
inline double square(double a) { return a * a; }
double dot(ConstRow a, ConstRow b);
inline double norm(ConstRow a) { return std::sqrt(dot(a, a)); }
double distance(ConstRow a, ConstRow b);
double sum(ConstRow a);
inline double mean(ConstRow a) { return sum(a) / static_cast<double>(a.size()); }
/// The least and the greatest of some finite numbers.
std::pair<double, double> range_of(ConstRow a);
/// The value that has this share of the others below it.
double order_statistic(Vector values, double share);
bool all_finite(ConstRow a);
/// a += factor b
void add_to(Row a, double factor, ConstRow b);
void scale(Row a, double factor);
/// a + factor b
Vector plus(ConstRow a, double factor, ConstRow b);

/// m a
Vector times(const Matrix& m, ConstRow a);
/// The rows of m, weighted and added up.
Vector combine(ConstRow weights, const Matrix& m);
Matrix times(const Matrix& a, const Matrix& b);
/// m += factor a b'
void add_outer(Matrix& m, double factor, ConstRow a, ConstRow b);

/// Not finite if m is singular.
Matrix inverse(const Matrix& m);
/// The x with m x = b, for a symmetric m. It is empty unless m is positive definite.
Vector solve_positive(const Matrix& m, ConstRow b);

/// A symmetric matrix's eigenvalues in rising order, with a unit eigenvector in each row.
struct Spectrum {
  Vector values;
  Matrix vectors;

  /// The matrix with these eigenvectors and other eigenvalues.
  [[nodiscard]] Matrix with_values(ConstRow others) const;
};
Spectrum spectrum(const Matrix& symmetric);

}  // namespace freemessage::detail::search

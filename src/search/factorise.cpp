// The factorisations of matrix.hpp. They are Eigen's, which is slow to compile, so only this file
// includes it.

// Its SIMD code, and its blocks that fit the cache, would order the sums by the machine.
#define EIGEN_DONT_VECTORIZE
#define EIGEN_NO_CPUID
#define EIGEN_DONT_PARALLELIZE
#define EIGEN_MPL2_ONLY
#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <Eigen/LU>

#include "search/matrix.hpp"

namespace freemessage::detail::search {
namespace {

/// Eigen stores columns where we store rows, so it sees the transpose.
Eigen::Map<const Eigen::MatrixXd> transposed_view(const Matrix& m) {
  return {m.numbers().data(), m.columns(), m.rows()};
}

Vector numbers_of(const auto& m) { return {m.data(), m.data() + m.size()}; }

}  // namespace

Matrix inverse(const Matrix& m) {
  const Eigen::MatrixXd found = transposed_view(m).partialPivLu().inverse();
  return {m.rows(), numbers_of(found)};
}

Vector solve_positive(const Matrix& m, ConstRow b) {
  const Eigen::LLT<Eigen::MatrixXd> cholesky(transposed_view(m));
  if (cholesky.info() != Eigen::Success) return {};
  const Eigen::VectorXd x = cholesky.solve(Eigen::Map<const Eigen::VectorXd>(b.data(), length(b)));
  return numbers_of(x);
}

Spectrum spectrum(const Matrix& symmetric) {
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(transposed_view(symmetric));
  return {numbers_of(solver.eigenvalues()), {symmetric.rows(), numbers_of(solver.eigenvectors())}};
}

}  // namespace freemessage::detail::search

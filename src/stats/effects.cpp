#include "stats/effects.hpp"

#include "freemessage/math.hpp"
#include "support/host_random.hpp"

namespace freemessage::detail {
namespace {

using search::Matrix;
using search::Vector;

/// The mean square of what the rows have in common.
double common_square(const Matrix& folds) {
  const double count = folds.rows(), own = search::dot(folds.numbers(), folds.numbers());
  const Vector sum = search::combine(Vector(folds.rows(), 1), folds);
  return (count == 1 ? own : (search::dot(sum, sum) - own) / (count * (count - 1))) /
         folds.columns();
}

/// Each fold's mean in each cell, where all cells have as many configurations.
Matrix cell_means(const Matrix& folds, int cells, const auto& cell_of) {
  Matrix means(folds.rows(), cells);
  for (int fold = 0; fold < folds.rows(); ++fold) {
    for (int config = 0; config < folds.columns(); ++config)
      means[fold][cell_of(config)] += folds[fold][config];
  }
  search::scale(means.numbers(), static_cast<double>(cells) / folds.columns());
  return means;
}

/// Takes from `column` its parts along the rows of `basis`, whose mean squares are 1, and gives it
/// a mean square of 1. Returns those parts, and then the size that it had left.
Vector orthonormalise(Vector& column, const Matrix& basis) {
  const double count = search::length(column);
  Vector parts;
  for (int k = 0; k < basis.rows(); ++k)
    search::add_to(column, -parts.emplace_back(search::dot(column, basis[k]) / count), basis[k]);
  search::scale(column, 1 / parts.emplace_back(search::norm(column) / std::sqrt(count)));
  return parts;
}

/// Row k is of degree k, and they are orthonormal over the chosen configurations.
Matrix polynomials(const Factor& factor, const std::vector<int>& chosen, int degree) {
  constexpr double kNothingNew = 1e-6;
  Matrix rows = Matrix::of_rows({Vector(chosen.size(), 1)});
  for (int k = 1; k <= degree; ++k) {
    Vector next = search::copy_of(rows[k - 1]);
    for (size_t n = 0; n < next.size(); ++n) next[n] *= factor.places[factor.level[chosen[n]]];
    if (!(orthonormalise(next, rows).back() > kNothingNew)) break;
    rows.append(next);
  }
  return rows;
}

struct Term {
  int a, b;  // its factors; b = a for one alone
  Vector column;
};

std::vector<Term> candidate_terms(std::span<const Factor> factors, const std::vector<int>& chosen) {
  constexpr int kMostNumbers = 1 << 23;  // in all the columns, which bounds the time too
  const int count = static_cast<int>(factors.size()), rows = static_cast<int>(chosen.size());
  // Enough for Ishigami's function, but a few configurations cannot tell high degrees apart.
  const int degree = std::clamp(static_cast<int>(std::sqrt(rows) / 2), 3, 12);
  int pair_degree = degree;
  while (pair_degree > 2 &&
         static_cast<double>(count) * count * pair_degree * pair_degree / 4 * rows > kMostNumbers)
    --pair_degree;
  std::vector<Matrix> own;
  std::vector<Term> terms;
  for (int a = 0; a < count; ++a) {
    // Few levels need not lie on a curve, so each gets a degree.
    const int levels = search::length(factors[a].places);
    own.push_back(
        polynomials(factors[a], chosen, 4 * levels <= rows && levels <= 16 ? levels - 1 : degree));
    for (int i = 1; i < own[a].rows(); ++i) {
      terms.push_back({a, a, search::copy_of(own[a][i])});
      for (int b = 0; b < a; ++b) {
        for (int j = 1; j < own[b].rows() && i + j <= pair_degree; ++j) {
          Term& term = terms.emplace_back(Term{a, b, search::copy_of(own[a][i])});
          for (int n = 0; n < rows; ++n) term.column[n] *= own[b][j][n];
        }
      }
    }
  }
  return terms;
}

/// Orthogonal matching pursuit.
class SparseFit {
 public:
  explicit SparseFit(Vector response)
      : rest_(std::move(response)), basis_(Matrix::of_rows({Vector(rest_.size(), 1)})) {
    search::add_to(rest_, -search::mean(rest_), basis_[0]);
    negligible_ = 1e-12 * unexplained();
  }

  /// Adds the term that best fits what is left. Returns whether that stands out among so many.
  bool add_one_of(const std::vector<Term>& terms) {
    const Term* best = nullptr;
    double most = 0;
    for (const Term& term : terms) {
      const double fit = std::abs(search::dot(term.column, rest_)) / search::norm(term.column);
      if (fit > most) most = fit, best = &term;
    }
    if (best == nullptr || unexplained() <= negligible_) return false;
    Vector column = best->column;
    Vector parts = orthonormalise(column, basis_);
    const double count = search::length(rest_), weight = search::dot(column, rest_) / count;
    // The largest of n squared normals is about 2 log n, and is 8 more once in a few hundred times.
    const double chance = 2 * fm::log(static_cast<double>(terms.size())) + 8;
    const double gain = count * weight * weight, freedom = count - basis_.rows();
    const double noise = (search::dot(rest_, rest_) - gain) / (freedom - 1);
    if (!(gain > chance * noise)) return false;
    search::add_to(rest_, -weight, column);
    basis_.append(column);
    taken_.push_back({best, weight, std::move(parts)});
    return true;
  }

  [[nodiscard]] int size() const { return static_cast<int>(taken_.size()); }
  [[nodiscard]] double unexplained() const {
    return search::dot(rest_, rest_) / (search::length(rest_) - basis_.rows());
  }

  /// Adds the square of each term's own coefficient, found by substituting back.
  void add_squares(Matrix& variances) {
    for (int k = size() - 1; k >= 0; --k) {
      const double coefficient = taken_[k].weight / taken_[k].parts.back();
      for (int j = 0; j < k; ++j) taken_[j].weight -= coefficient * taken_[k].parts[j + 1];
      variances[taken_[k].term->a][taken_[k].term->b] += coefficient * coefficient;
    }
  }

 private:
  struct Taken {
    const Term* term;
    double weight;  // of its row of the basis
    Vector parts;
  };
  Vector rest_;
  Matrix basis_;
  double negligible_;
  std::vector<Taken> taken_;
};

}  // namespace

EffectVariances effects_on_a_grid(std::span<const Factor> factors, const Matrix& folds) {
  const int count = static_cast<int>(factors.size());
  EffectVariances found{Matrix(count, count), common_square(folds)};
  for (int a = 0; a < count; ++a) {
    const int levels = search::length(factors[a].places);
    found.of[a][a] =
        common_square(cell_means(folds, levels, [&](int n) { return factors[a].level[n]; }));
    for (int b = 0; b < a; ++b) {
      const Matrix means =
          cell_means(folds, levels * search::length(factors[b].places),
                     [&](int n) { return factors[a].level[n] + levels * factors[b].level[n]; });
      found.of[a][b] = common_square(means) - found.of[a][a] - found.of[b][b];
    }
  }
  return found;
}

EffectVariances effects_by_fit(std::span<const Factor> factors, const Matrix& folds) {
  constexpr int kMostConfigs = 2048, kMostTerms = 64, kConfigsForATerm = 3;
  std::vector<int> chosen;
  const HostRandom random(0, Phase::bootstrap);
  for (int n = 0; n < folds.columns(); ++n) {
    if (random.uniform(0, n) * folds.columns() < kMostConfigs) chosen.push_back(n);
  }
  const Vector all = search::combine(Vector(folds.rows(), 1.0 / folds.rows()), folds);
  Vector response;
  for (const int n : chosen) response.push_back(all[n]);
  const std::vector<Term> terms = candidate_terms(factors, chosen);
  SparseFit fit(response);
  while (fit.size() < std::min(kMostTerms, search::length(response) / kConfigsForATerm) &&
         fit.add_one_of(terms)) {
  }
  const int count = static_cast<int>(factors.size());
  EffectVariances found{Matrix(count, count)};
  fit.add_squares(found.of);
  const double of_seeds = search::dot(all, all) / search::length(all) - common_square(folds);
  found.whole = search::mean(found.of.numbers()) * count * count +
                std::max(0.0, fit.unexplained() - of_seeds);
  return found;
}

}  // namespace freemessage::detail

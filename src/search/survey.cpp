#include "search/survey.hpp"

#include <numeric>

#include "freemessage/math.hpp"

namespace freemessage::detail::search {
namespace {

using Values = GaussianProcess::Values;

constexpr int kFirstPoints = 10;  // as the usual libraries for tuning take
// The work grows with the cube of the points, and these keep a proposal to milliseconds.
constexpr int kMostModelled = 200, kMostLearnedFrom = 128;
constexpr double kGrowthBeforeLearning = 1.15;
constexpr int kCandidates = 600;
constexpr double kWantedMargin = 0.25;  // below the best score, so that a tie counts for little
/// One more point adds little to many, so a batch has one for each so many, and workers share it.
constexpr int kPointsForAProposal = 40, kLargestBatch = 8;
// A candidate is anywhere, or else one of the best points with a few coordinates moved.
constexpr double kShareAnywhere = 0.15;
constexpr int kParents = 5;
constexpr double kShortestMove = 0.01, kLongestMove = 0.4;

/// The standard normal's quantile to two digits, by Tukey's lambda distribution.
double normal_score(double share) {
  return 4.91 * (fm::pow(share, 0.14) - fm::pow(1 - share, 0.14));
}

/// With the logistic distribution that is nearest the normal one, which makes it a softplus.
double expected_improvement(GaussianProcess::Forecast forecast, double best) {
  constexpr double kSlope = 1.702;
  return forecast.deviation / kSlope *
         fm::softplus(kSlope * (best - forecast.mean) / forecast.deviation);
}

bool has_row(const Matrix& rows, ConstRow row) {
  for (int n = 0; n < rows.rows(); ++n) {
    if (std::ranges::equal(rows[n], row)) return true;
  }
  return false;
}

}  // namespace

Survey::Survey(const Problem& problem)
    : problem_(problem),
      low_(problem.region.lower()),
      width_(plus(problem.region.upper(), -1, low_)),
      kinds_(low_.size(), Values::real),
      random_(problem.seed, problem.replicate),
      shape_(GaussianProcess::usual_shape(length(low_))) {
  for (const int i : problem.region.integers())
    kinds_[i] = Values::whole, low_[i] -= 0.5, ++width_[i];
  for (const int i : problem.choices) kinds_[i] = Values::choice;
  for (const int i : problem.log_integers) kinds_[i] = Values::whole;
}

Vector Survey::in_cube(ConstRow x) const {
  Vector u(x.size());
  for (size_t i = 0; i < x.size(); ++i) u[i] = width_[i] > 0 ? (x[i] - low_[i]) / width_[i] : 0;
  return u;
}

Vector Survey::from_cube(ConstRow u) const {
  Vector x(u.size());
  for (size_t i = 0; i < x.size(); ++i) {
    x[i] = std::clamp(low_[i] + width_[i] * u[i], problem_.region.lower()[i],
                      problem_.region.upper()[i]);
  }
  // The plan has put the bounds of whole numbers less than a half beyond the last of them.
  for (const int i : problem_.region.integers()) x[i] = std::round(x[i]);
  for (const int i : problem_.log_integers) x[i] = fm::log(std::round(fm::exp(x[i])));
  return x;
}

double Survey::spacing(int i, double x) const {
  if (kinds_[i] == Values::real) return 0;
  return (contains(problem_.log_integers, i) ? fm::exp(-x) : 1) / width_[i];
}

void Survey::add(ConstRow x, double cost) {
  points_.append(x);
  costs_.push_back(std::isfinite(cost) ? cost : kInfinity);
}

bool Survey::is_set_aside(ConstRow x) const {
  for (int n = 0; n < set_aside_.rows(); ++n) {
    if (std::ranges::all_of(problem_.choices, [&](int i) { return x[i] == set_aside_[n][i]; }))
      return true;
  }
  return false;
}

std::vector<int> Survey::ranking(bool takes_all) const {
  std::vector<int> ranked;
  for (int n = 0; n < points_.rows(); ++n) {
    if (takes_all || !is_set_aside(points_[n])) ranked.push_back(n);
  }
  std::ranges::stable_sort(ranked, {}, [&](int n) { return costs_[n]; });
  return ranked;
}

std::pair<Vector, double> Survey::lowest() const {
  if (costs_.empty()) return {from_cube(in_cube(problem_.start)), kInfinity};
  const auto found = std::ranges::min_element(costs_);
  return {copy_of(points_[static_cast<int>(found - costs_.begin())]), *found};
}

bool Survey::is_flat() const {
  return points_.rows() > 1 && std::ranges::count(costs_, costs_[0]) == points_.rows();
}

double Survey::cost_of_a_guess() const {
  Vector guesses = copy_of(ConstRow(costs_).first(std::min(kFirstPoints, points_.rows())));
  std::erase(guesses, kInfinity);
  return guesses.empty() ? lowest().second : order_statistic(guesses, 0.5);
}

bool Survey::has_settled() const {
  constexpr double kLittle = 0.05;
  if (is_exhausted_ || points_.rows() < 2 * kFirstPoints) return is_exhausted_;
  const double before = std::ranges::min(ConstRow(costs_).first(3 * costs_.size() / 4));
  return before - lowest().second <= kLittle * (cost_of_a_guess() - before);
}

/// Of too many points, it takes the best half of `most_points`, and thins out the others.
GaussianProcess Survey::model(const std::vector<int>& ranked, int most_points) const {
  const int count = static_cast<int>(ranked.size()), taken = std::min(count, most_points),
            half = taken / 2;
  Matrix cube;
  Vector scores;
  for (int k = 0; k < taken; ++k) {
    const int n = ranked[k < half ? k : half + (k - half) * (count - half) / (taken - half)];
    const auto cost = [&](int m) { return costs_[m]; };
    const auto twice_rank =
        (std::ranges::lower_bound(ranked, costs_[n], {}, cost) - ranked.begin()) +
        (std::ranges::upper_bound(ranked, costs_[n], {}, cost) - ranked.begin());
    cube.append(in_cube(points_[n]));
    scores.push_back(normal_score(static_cast<double>(twice_rank) / (2 * count)));
  }
  return {std::move(cube), std::move(scores), kinds_, shape_};
}

Vector Survey::likely_best() const {
  if (costs_.empty()) return lowest().first;
  std::vector<int> ranked = ranking(true);
  const GaussianProcess process = model(ranked, kMostModelled);
  ranked.resize((ranked.size() + 3) / 4);
  return copy_of(points_[std::ranges::min(
      ranked, {}, [&](int n) { return process.at(in_cube(points_[n])).mean; })]);
}

/// The start, and a Latin hypercube.
Matrix Survey::first_design() {
  const int count = kFirstPoints - 1;
  Matrix cube(count, length(low_)), design = Matrix::of_rows({lowest().first});
  std::vector<int> strata(count);
  std::iota(strata.begin(), strata.end(), 0);
  for (int i = 0; i < cube.columns(); ++i) {
    random_.shuffle(strata);
    for (int n = 0; n < count; ++n) cube[n][i] = (strata[n] + random_.uniform()) / count;
  }
  for (int n = 0; n < count; ++n) {
    if (const Vector x = from_cube(cube[n]); !has_row(design, x)) design.append(x);
  }
  return design;
}

Vector Survey::candidate(const std::vector<int>& ranked) {
  const int d = length(low_);
  const ConstRow parent =
      points_[ranked[random_.below(std::min(kParents, static_cast<int>(ranked.size())))]];
  Vector u = in_cube(parent), moves(d);
  const bool is_anywhere = random_.uniform() < kShareAnywhere;
  const double size = kShortestMove * fm::pow(kLongestMove / kShortestMove, random_.uniform());
  const double share = random_.uniform();
  const int surely = random_.below(d);
  random_.fill_with_normals(moves);
  for (int i = 0; i < d; ++i) {
    if (!is_anywhere && i != surely && random_.uniform() > share) continue;
    if (is_anywhere || kinds_[i] == Values::choice)
      u[i] = random_.uniform();
    else
      u[i] += moves[i] * std::max(size, spacing(i, parent[i]));
  }
  return from_cube(u);
}

/// A model of ranks is soon sure of the first good choices, and would spend any budget on them.
void Survey::turn_to_rivals(u64 calls_left) {
  constexpr int kPatienceForAVariable = 6;  // calls
  constexpr double kNotableGain = 0.003;    // of the gain on a guess
  const int count = points_.rows(), patience = kPatienceForAVariable * length(low_);
  if (problem_.choices.empty() || count - turned_at_ < kFirstPoints + patience ||
      std::cmp_less(calls_left, patience))
    return;
  const std::vector<int> ranked = ranking();
  const auto earlier = std::ranges::find_if(ranked, [&](int n) { return n < count - patience; });
  if (earlier == ranked.end() ||
      costs_[*earlier] - costs_[ranked[0]] > kNotableGain * (cost_of_a_guess() - lowest().second))
    return;
  set_aside_.append(points_[ranked[0]]);
  turned_at_ = count;
  if (ranking().empty()) set_aside_ = {};
}

Matrix Survey::propose(u64 most, bool tries_rivals) {
  const int count = points_.rows(), d = length(low_);
  if (count == 0) {
    Vector design = copy_of(first_design().numbers());
    design.resize(std::min<size_t>(design.size(), std::min<u64>(most, kFirstPoints) * d));
    return {d, std::move(design)};
  }
  if (tries_rivals) turn_to_rivals(most);
  Matrix batch = tries_rivals && !set_aside_.empty() ? next_batch(most) : Matrix();
  if (batch.empty()) {
    set_aside_ = {};
    batch = next_batch(most);
  }
  is_exhausted_ = batch.empty();
  return batch;
}

Matrix Survey::next_batch(u64 most) {
  const int count = points_.rows();
  const std::vector<int> ranked = ranking();
  if (count >= kGrowthBeforeLearning * learned_at_) {
    GaussianProcess learner = model(ranked, kMostLearnedFrom);
    learner.learn();
    shape_ = learner.shape();
    learned_at_ = count;
  }
  const GaussianProcess process = model(ranked, kMostModelled);
  const double best = normal_score(0.5 / static_cast<double>(ranked.size())) - kWantedMargin;
  const u64 size =
      std::min<u64>(most, std::clamp<u64>(ranked.size() / kPointsForAProposal, 1, kLargestBatch));
  Matrix batch;
  for (u64 n = 0; n < size; ++n) {
    std::pair<double, Vector> chosen{-1, {}};
    for (int k = 0; k < kCandidates; ++k) {
      Vector x = candidate(ranked);
      if (is_set_aside(x)) continue;
      const double gain = expected_improvement(process.at(in_cube(x)), best);
      if (gain > chosen.first && !has_row(points_, x) && !has_row(batch, x))
        chosen = {gain, std::move(x)};
    }
    if (!chosen.second.empty()) batch.append(chosen.second);
  }
  return batch;
}

void Survey::state(Archive& archive) {
  archive("random", random_);
  archive("points", points_);
  archive("costs", costs_);
  archive("shape", shape_);
  archive("set_aside", set_aside_);
  archive("turned_at", turned_at_);
  archive("learned_at", learned_at_);
  archive("is_exhausted", is_exhausted_);
}

}  // namespace freemessage::detail::search

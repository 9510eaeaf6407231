// It first races some roundings of the start. Then each round takes two batches, each on a fresh
// common sample. The first tries every single move. The second tries what those suggest: the best
// of them, longer strides, several at once, and pairs. Its winner replaces the centre if it is
// clearly better. Otherwise the sample doubles.
#include "search/integer_search.hpp"

#include <numeric>

#include "search/lattice.hpp"
#include "search/race.hpp"

namespace freemessage::detail::search {
namespace {

constexpr int kRounds = 10;            // that the first sample's size leaves room for
constexpr u64 kConfirmation = 4;       // times the sample
constexpr double kErrorsInside = 1.5;  // by which a stochastic constraint must be met
constexpr int kFewestPairs = 16;       // in a batch

class IntegerSearch final : public Search {
  using Move = Lattice::Move;

 public:
  IntegerSearch(const Problem& problem, const Report& relaxed, Vector fallback)
      : problem_(problem),
        shared_(problem, problem.start),
        lattice_(problem.region),
        singles_(lattice_.single_moves()),
        is_exact_(relaxed.is_exact),
        centre_(lattice_.rounded(problem.start)) {
    shared_.multipliers = relaxed.multipliers;
    samples_ =
        is_exact_ ? 1 : std::max<u64>(2, problem.budget / (kRounds * (singles_.size() + pairs())));
    // A constraint holds the relaxed answer between integer points, and only some of those keep it.
    std::vector<Vector> points;
    for (const double offset : {0.999, 0.001, 0.83, 0.17, 0.67, 0.33})
      points.push_back(lattice_.rounded(problem.start, offset));
    // Beside a constraint it could win only for being safe, and a few moves mend a rounding.
    if (problem.constraints.empty()) points.push_back(std::move(fallback));
    const auto feasible =
        std::ranges::find_if(points, [&](const Vector& x) { return is_feasible(x); });
    if (!is_feasible(centre_) && feasible != points.end()) centre_ = *feasible;
    if (!propose(points)) try_singles();
  }

  [[nodiscard]] Batch ask() const override { return next_; }

  void tell(const Batch& batch) override {
    shared_.spent += batch.evaluations();
    // A variable that can move by less than a unit will make up for a small violation.
    const double tolerance =
        problem_.region.integers().size() < centre_.size() ? 2 : -kErrorsInside;
    const Matrix criteria = with_margins(batch, std::max(0.0, -tolerance));
    const int winner = best_of(criteria);
    if (std::exchange(tries_singles_, false) && follow_up(batch, criteria, winner)) return;
    const Comparison found = compare(shared_, batch, winner, 0, tolerance);
    // The best of many was partly lucky, so it has to win again, alone.
    if (!is_exact_ && criteria.rows() > 2 && found.loss < 0 &&
        propose({copy_of(batch.points[winner])}, kConfirmation))
      return;
    const bool moves = found.loss < -found.error;
    if (moves) centre_ = copy_of(batch.points[winner]);
    failures_ = moves || rounds_ == 0 ? 0 : failures_ + 1;
    if (failures_ > 0 && !is_exact_) samples_ *= 2;
    next_ = {};
    // Pairs are drawn at random where nothing predicts them, so one failure does not settle it.
    if (failures_ < (problem_.region.is_box() && is_exact_ ? 1 : 4)) try_singles();
  }

  [[nodiscard]] Vector answer() const override { return centre_; }
  [[nodiscard]] Report report() const override { return {.converged = failures_ > 0}; }

  void state(Archive& archive) override {
    archive("shared", shared_);
    archive("centre", centre_);
    archive("next", next_);
    archive("samples", samples_);
    archive("rounds", rounds_);
    archive("failures", failures_);
    archive("tries_singles", tries_singles_);
  }

 private:
  [[nodiscard]] size_t pairs() const { return std::max<size_t>(kFewestPairs, singles_.size() / 2); }
  [[nodiscard]] bool is_feasible(const Vector& point) const {
    return !point.empty() && problem_.region.violation(point) == 0;
  }
  /// The violation of the stochastic constraints, and then the objective.
  static std::pair<double, double> rank_of(ConstRow criteria) {
    double violation = 0;
    for (const double each : criteria.subspan(1)) violation += std::max(0.0, each);
    return {violation, criteria[0]};
  }
  /// Of all but the centre, which comes first.
  static int best_of(const Matrix& criteria) {
    int best = 1;
    for (int n = 2; n < criteria.rows(); ++n)
      best = rank_of(criteria[n]) < rank_of(criteria[best]) ? n : best;
    return best;
  }

  /// The criteria, with each constraint so many standard errors higher.
  [[nodiscard]] Matrix with_margins(const Batch& batch, double errors) const {
    Matrix criteria = shared_.measure(batch);
    for (int n = 0; n < criteria.rows(); ++n) {
      for (int k = 1; k < criteria.columns(); ++k) {
        const Vector costs = shared_.criterion(k).costs(batch, n);
        if (all_finite(costs))
          criteria[n][k] += errors * shared_.criterion(k).estimate(costs).error;
      }
    }
    return criteria;
  }

  /// Makes a batch of the centre and as many of the points as the budget allows, if there are any.
  bool propose(const std::vector<Vector>& points, u64 times = 1) {
    std::vector<Vector> distinct{centre_};
    const u64 left = problem_.budget - shared_.spent;
    for (const Vector& point : points) {
      if (is_feasible(point) &&
          distinct.size() < left / (is_exact_ ? 1 : std::max<u64>(2, samples_ / 4)))
        intern(distinct, point);
    }
    next_ = {};
    if (distinct.size() == 1) return false;
    Matrix rows;
    for (const Vector& point : distinct) rows.append(point);
    const u64 samples = std::min<u64>(
        {times * samples_, left / distinct.size(), Shared::most_samples(rows.rows())});
    next_ = shared_.on_fresh_samples(std::move(rows), static_cast<u32>(samples));
    return true;
  }

  void try_singles() {
    ++rounds_;
    std::vector<Vector> points;
    for (const Move& move : singles_) points.push_back(lattice_.moved(centre_, move));
    shared_.random.shuffle(points);  // lest a small budget always drop the same ones
    if (!problem_.region.is_box()) add_pairs(points, {});
    tries_singles_ = propose(points);
  }

  /// Those whose single moves add up to the best, by `changes` of the criteria, and else any.
  void add_pairs(std::vector<Vector>& points, const Matrix& changes, ConstRow now = {}) {
    constexpr size_t kTriesForEach = 8;
    std::vector<std::pair<int, int>> all;
    for (int a = 0; a < std::ssize(singles_); ++a) {
      for (int b = 0; b < a / 2 * 2; ++b) all.emplace_back(a, b);
    }
    std::vector<std::pair<std::pair<double, double>, size_t>> order;
    Vector guess(now.size());
    for (size_t n = 0; n < all.size(); ++n) {
      for (size_t k = 0; k < now.size(); ++k)
        guess[k] = now[k] + changes[all[n].first][k] + changes[all[n].second][k];
      order.emplace_back(now.empty() ? std::pair(shared_.random.uniform(), 0.0) : rank_of(guess),
                         n);
    }
    const size_t tries = std::min(order.size(), kTriesForEach * pairs());
    std::partial_sort(order.begin(), order.begin() + static_cast<i64>(tries), order.end());
    for (size_t n = 0, found = 0; n < tries && found < pairs(); ++n) {
      const Move &a = singles_[all[order[n].second].first],
                 &b = singles_[all[order[n].second].second];
      Vector point = lattice_.moved(centre_, {a.first, a.first_by, b.first, b.first_by});
      if (is_feasible(point)) points.push_back(std::move(point)), ++found;
    }
  }

  /// What each single move changed. One that was not tried is taken to undo its opposite.
  [[nodiscard]] Matrix changes_by_singles(const Batch& batch, const Matrix& criteria) const {
    const std::vector<int>& integers = problem_.region.integers();
    Matrix changes(static_cast<int>(singles_.size()), criteria.columns());
    std::vector<bool> is_tried(singles_.size());
    for (int n = 1; n < criteria.rows(); ++n) {
      const auto differs = [&](int j) { return batch.points[n][j] != centre_[j]; };
      if (std::ranges::count_if(integers, differs) != 1 || !all_finite(criteria[0])) continue;
      const auto j = std::ranges::find_if(integers, differs);
      const int move =
          2 * static_cast<int>(j - integers.begin()) + (batch.points[n][*j] > centre_[*j] ? 1 : 0);
      const Vector change = plus(criteria[n], -1, criteria[0]);
      std::ranges::copy(change, changes[move].begin());
      is_tried[move] = true;
      if (!is_tried[move ^ 1] && all_finite(change)) add_to(changes[move ^ 1], -1, change);
    }
    return changes;
  }

  bool follow_up(const Batch& batch, const Matrix& criteria, int winner) {
    const auto strode = [&](const Vector& from, int n, double times) {
      Vector point = plus(from, times, plus(batch.points[n], -1, centre_)), inside = point;
      for (size_t j = 0; j < point.size(); ++j)
        inside[j] = std::clamp(point[j], problem_.region.lower()[j], problem_.region.upper()[j]);
      return point == inside ? point : Vector();
    };
    std::vector<Vector> points{copy_of(batch.points[winner])};
    std::vector<int> better;
    for (int n = 1; n < criteria.rows(); ++n) {
      if (rank_of(criteria[n]) < rank_of(criteria[0])) better.push_back(n);
    }
    std::ranges::stable_sort(better, {}, [&](int n) { return rank_of(criteria[n]); });
    Vector together = centre_;
    for (size_t count = 1; count <= better.size(); ++count) {
      if (Vector more = strode(together, better[count - 1], 1); is_feasible(more))
        together = std::move(more);
      if ((count & (count - 1)) == 0 || count == better.size()) points.push_back(together);
    }
    for (double times = 2; times <= 8 && !better.empty(); times *= 2)
      points.push_back(strode(centre_, winner, times));
    if (all_finite(criteria[0]))
      add_pairs(points, changes_by_singles(batch, criteria), criteria[0]);
    return propose(points);
  }

  const Problem& problem_;
  Shared shared_;
  Lattice lattice_;
  std::vector<Move> singles_;  // down and then up, for each integer coordinate
  bool is_exact_;

  Vector centre_;
  Batch next_;
  u64 samples_ = 1;
  int rounds_ = 0, failures_ = 0;  // in a row
  bool tries_singles_ = false;
};

}  // namespace

std::unique_ptr<Search> make_integer_search(const Problem& problem, const Report& relaxed,
                                            Vector fallback) {
  return std::make_unique<IntegerSearch>(problem, relaxed, std::move(fallback));
}

}  // namespace freemessage::detail::search

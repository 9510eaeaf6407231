// One run of CMA-ES, with the default rates of Hansen's tutorial (2016) and negative weights, in
// the form of Beyer and Sendhoff's MA-ES (2017), which needs no factorisation:
//
//   x_i = centre + z_i frame, with z_i standard normal;   centre += sum w_i z_i frame
//   frame <- (I + c_1 (path path' - I) / 2 + c_mu sum w_i (z_i z_i' - I) / 2) frame
//
// It uses only ranks, so kinks, walls and points without a cost do not mislead it.
//
// Where noise replays, a generation shares a fresh sample, which doubles when two rankings
// disagree. Where it does not, the population doubles when progress stalls, as in Hellwig and
// Beyer's pcCMSA-ES (2016), and the frame widens.
#include <numeric>

#include "freemessage/math.hpp"
#include "search/stage.hpp"

namespace freemessage::detail::search {
namespace {

constexpr int kRankTwiceEvery = 4;       // generations, which costs a quarter more
constexpr double kLeastAgreement = 0.5;  // below this correlation, ranks are more noise than signal
/// Of the population. Beyond that, averaged steps make more of the same calls.
constexpr int kMostDoublings = 4;
constexpr int kWindowsOfATrend = 2;
/// On a rough cost with fewer left, more generations do more good than a larger sample.
constexpr int kWindowsAfterDoubling = 3;
/// Than Hansen's rate for the shape. Orthogonal samples are less noisy, and bbob at d = 20 gains.
/// Not so where noise does not replay, since the ranks are then noisy themselves.
constexpr double kFasterLearning = 1.5;
/// Noise stalls a frame that has shrunk until its points hardly differ, so the frame grows with the
/// population. Anything from 3 to 5 does as well on bbob-noisy.
constexpr double kWideningAtAStall = 4;
constexpr int kMostRedraws = 20;  // of a point beyond a bound. With 3, half of the gain is lost.
constexpr double kPenaltyChange = 1.2;  // in a generation

/// Hansen's defaults for a population.
struct Strategy {
  Strategy(int size, double d, double haste) {
    double positive = 0, negative = 0, positive_squares = 0, negative_squares = 0;
    for (int rank = 1; rank <= size; ++rank) {
      const double weight = weights.emplace_back(fm::log((size + 1.0) / (2 * rank)));
      (weight > 0 ? positive : negative) += std::abs(weight);
      (weight > 0 ? positive_squares : negative_squares) += weight * weight;
    }
    mass = square(positive) / positive_squares;
    path_rate = (mass + 2) / (d + mass + 5);
    damping = 1 + path_rate + 2 * std::max(0.0, std::sqrt((mass - 1) / (d + 1)) - 1);
    rank_one = 2 / (square(d + 1.3) + mass);
    rank_mu = std::min(1 - rank_one, 2 * (mass - 1.75 + 1 / mass) / (square(d + 2) + mass));
    rank_mu = std::min(1 - rank_one, haste * rank_mu);
    const double active =
        std::min({1 + rank_one / rank_mu, 1 + 2 * square(negative) / negative_squares / (mass + 2),
                  2 * (1 - rank_one - rank_mu) / (d * rank_mu)});
    for (double& weight : weights) weight *= weight > 0 ? 1 / positive : active / negative;
  }

  Vector weights;  // by rank
  double mass, path_rate, damping, rank_one, rank_mu;
};

std::vector<int> order_of(const Vector& values) {
  std::vector<int> order(values.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](int i) { return std::pair(values[i], i); });
  return order;
}

/// Spearman's.
double rank_correlation(const Vector& a, const Vector& b) {
  const std::vector<int> first = order_of(a), second = order_of(b);
  Vector differences(a.size());
  for (int rank = 0; rank < length(a); ++rank)
    differences[first[rank]] += rank, differences[second[rank]] -= rank;
  const double n = length(a);
  return 1 - 6 * dot(differences, differences) / (n * (n * n - 1));
}

class CmaEs final : public Stage {
 public:
  using Stage::Stage;

  void begin() override {
    path_.assign(shared_.dimension(), 0);
    safe_ = site.centre;
    site.hessian = {};
    draw();
  }

  void tell(const Batch& batch) override {
    const Matrix points = std::exchange(next, {}).points;
    const Matrix criteria = shared_.measure(batch);
    if (first_merits_.empty()) adapt_penalties(criteria);
    Vector merits(population);
    for (int i = 0; i < population; ++i) merits[i] = shared_.merit(criteria[i]);
    if (are_stranded(criteria)) std::ranges::fill(merits, kInfinity);
    const auto [lowest, highest] = std::ranges::minmax(merits);
    if (first_merits_.empty() && lowest == highest &&
        (medians_.empty() || lowest > medians_.back()))
      return find_ranks();
    if (samples > 1) note_deviation(batch);
    if (first_merits_.empty() && ranks_twice() && can_pay(batch.evaluations())) {
      first_merits_ = std::move(merits);
      next = shared_.on_fresh_samples(points, samples);
      return;
    }
    if (shared_.noise == Noise::unseen && !first_merits_.empty() && first_merits_ != merits) {
      shared_.noise = Noise::replays;  // which the search will test
      shared_.odd_sample = batch.first_sample - 1;
      site.centre = copy_of(points[static_cast<int>(
          std::ranges::mismatch(merits, first_merits_).in1 - merits.begin())]);
      return;
    }
    if (!first_merits_.empty()) compare_rankings(merits);
    learn(order_of(merits));
    note_progress(merits);
    if (!has_settled && (shared_.spent < yield_at || is_gaining())) draw();
  }

 private:
  /// Generations that it takes to see a trend: Hansen's history of best values.
  [[nodiscard]] int window() const { return 10 + 30 * shared_.dimension() / population; }

  /// Where no noise has shown yet, it does so once early, in case noise shows away from the start.
  [[nodiscard]] bool ranks_twice() const {
    if (shared_.noise == Noise::unseen) return length(medians_) == kRankTwiceEvery;
    return shared_.noise == Noise::replays && length(medians_) % kRankTwiceEvery == 0 &&
           (!shared_.is_rough_and_short ||
            can_pay(u64{2} * samples * population * window() * kWindowsAfterDoubling));
  }

  void draw() {
    if (!can_pay(u64{samples} * population)) return;
    shared_.chart.confine(site.frame);
    normals_ = Matrix(population, shared_.dimension());
    shared_.random.fill_with_normals(normals_.numbers());
    // Orthogonal in blocks of d, as in Wang, Emmerich and Bäck (2014).
    for (int i = 0; i < population; ++i) {
      const int d = shared_.dimension();
      const double size = norm(normals_[i]);
      for (int j = i / d * d; j < i; ++j)
        add_to(normals_[i], -dot(normals_[i], normals_[j]) / dot(normals_[j], normals_[j]),
               normals_[j]);
      scale(normals_[i], size / norm(normals_[i]));
    }
    steps_ = times(normals_, site.frame);
    Matrix points = steps_;
    for (int i = 0; i < population; ++i) add_to(points[i], 1, site.centre);
    if (shared_.chart.is_clear_of_creases(site.centre)) redraw_beyond_bounds(points);
    next = shared_.on_fresh_samples(std::move(points), samples);
  }

  /// A fold bends a valley, and so undoes the shape that has been learned. Points keep off the
  /// folds until the centre comes near one, as it will if the minimum lies on a bound.
  void redraw_beyond_bounds(Matrix& points) {
    for (int i = 0; i < population; ++i) {
      for (int n = 0; n < kMostRedraws && !shared_.chart.is_within_walls(points[i]); ++n) {
        shared_.random.fill_with_normals(normals_[i]);
        std::ranges::copy(combine(normals_[i], site.frame), steps_[i].begin());
        std::ranges::copy(plus(steps_[i], 1, site.centre), points[i].begin());
      }
    }
  }

  /// All the points tie. If there were ranks before, this is a wall, and it draws back. Otherwise
  /// it may as well be a plateau, so it tries wider and narrower frames in turn.
  void find_ranks() {
    constexpr int kMostTries = 60;  // which reach a billion times, and a billionth
    site.centre = safe_;
    ++ties_;
    scale(site.frame.numbers(),
          medians_.empty() ? std::ldexp(1.0, ties_ % 2 == 1 ? ties_ : -ties_) : 0.5);
    has_settled = ties_ >= (medians_.empty() ? kMostTries : kMostTries / 6);
    if (has_settled) gain_left = 0;
    if (!has_settled) draw();
  }

  void note_deviation(const Batch& batch) {
    const Vector costs = shared_.objective.costs(batch, 0);
    if (all_finite(costs)) deviation += 0.25 * (shared_.objective.fit(costs).deviation - deviation);
  }

  /// Whether all the points break a constraint alike. A lower objective is then no way back.
  static bool are_stranded(const Matrix& criteria) {
    for (int k = 1; k < criteria.columns(); ++k) {
      int alike = 0;
      while (alike < criteria.rows() && criteria[alike][k] == criteria[0][k]) ++alike;
      if (alike == criteria.rows() && criteria[0][k] > 0) return true;
    }
    return false;
  }

  /// A penalty rises while most points break its constraint, so the population comes to straddle
  /// it.
  void adapt_penalties(const Matrix& criteria) {
    const Matrix columns = criteria.transposed();
    const auto spread = [&](int k) {
      return order_statistic(copy_of(columns[k]), 0.75) -
             order_statistic(copy_of(columns[k]), 0.25);
    };
    for (int k = 1; k < columns.rows(); ++k) {
      double& penalty = shared_.penalties[k - 1];
      const auto broken = std::ranges::count_if(columns[k], [](double each) { return each > 0; });
      const double balance =
          std::max(spread(0), kNegligible * std::abs(columns[0][0]) + 1e-300) / spread(k);
      if (broken == 0 || !std::isfinite(balance)) continue;
      penalty =
          std::clamp(penalty * (2 * broken > population ? kPenaltyChange : 1 / kPenaltyChange),
                     std::min(penalty > 0 ? penalty : balance, balance), 1e3 * balance);
    }
  }

  void compare_rankings(Vector& merits) {
    agreement_ = (agreement_ + rank_correlation(first_merits_, merits)) / 2;
    if (agreement_ < kLeastAgreement) {
      samples = std::min(2 * samples, Shared::most_samples(population));
      agreement_ = 1;
    }
    add_to(merits, 1, std::exchange(first_merits_, {}));
    scale(merits, 0.5);
  }

  void learn(const std::vector<int>& order) {
    const int d = shared_.dimension();
    if (!strategy_ || length(strategy_->weights) != population)
      strategy_.emplace(population, d, shared_.noise == Noise::fresh ? 1 : kFasterLearning);
    const Strategy& rates = *strategy_;
    safe_ = site.centre;
    scale(path_, 1 - rates.path_rate);
    for (int rank = 0; rank < population / 2; ++rank) {
      add_to(site.centre, rates.weights[rank], steps_[order[rank]]);
      add_to(path_,
             rates.weights[rank] * std::sqrt(rates.mass * rates.path_rate * (2 - rates.path_rate)),
             normals_[order[rank]]);
    }
    const double expected = std::sqrt(d - 0.5 + 0.125 / d);  // the length of d standard normals
    // A long path means that the frame is too small, and says little of its shape.
    const double rank_one = rates.rank_one * std::min(1.0, square(1.5 * expected / norm(path_)));
    const Vector along_path = combine(path_, site.frame);
    scale(site.frame.numbers(),
          1 - (rates.rank_one + rates.rank_mu * mean(rates.weights) * population) / 2);
    add_outer(site.frame, rank_one / 2, path_, along_path);
    for (int rank = 0; rank < population; ++rank) {
      const ConstRow z = normals_[order[rank]];
      const double weight = rates.weights[rank] * (rates.weights[rank] < 0 ? d / dot(z, z) : 1);
      add_outer(site.frame, rates.rank_mu * weight / 2, z, steps_[order[rank]]);
    }
    scale(site.frame.numbers(),
          fm::exp(std::min(1.0, rates.path_rate / rates.damping * (norm(path_) / expected - 1))));
  }

  /// The median of the generations' medians, in the window that ended so many generations ago.
  [[nodiscard]] double level(int ago, double share = 0.5) const {
    const auto end = medians_.end() - ago;
    return order_statistic({end - std::min<i64>(window(), end - medians_.begin()), end}, share);
  }

  /// Whether the last window lies below most of the one before. Outliers do not sway it.
  [[nodiscard]] bool has_fallen() const { return level(0) < level(window(), 0.25); }

  [[nodiscard]] bool is_gaining() const {
    if (length(medians_) < kWindowsOfATrend * window()) return false;
    if (shared_.noise == Noise::fresh) return has_fallen();
    return level(0, 0.9) + kNotable * deviation < level(window(), 0.1);
  }

  void note_progress(const Vector& merits) {
    constexpr int kStalledWindows = 5;
    constexpr double kHopeless = 100;  // times its recent gains, that it lies above a known point
    const double lowest = std::ranges::min(merits), median = order_statistic(merits, 0.5);
    medians_.push_back(std::isinf(median) ? lowest : median);
    ties_ = 0;
    const int count = length(medians_);
    const double size = norm(site.frame.numbers());
    const double range = order_statistic(merits, 0.75) - lowest;
    flat_ =
        range <= std::max(square(kNegligible), 100 * shared_.problem.rounding) * std::abs(lowest)
            ? flat_ + 1
            : 0;
    has_settled = flat_ >= 3 ||
                  !(size > 1e-14 * (1e-3 + norm(site.centre)) && size < 1 / square(kNegligible));
    if (shared_.noise == Noise::unseen) value = std::min(value, lowest);
    if (count % 4 != 0 && !has_settled) return;  // order statistics take longer than a generation
    const double gain = count > window() ? std::abs(level(window()) - level(0)) : kInfinity;
    if (shared_.noise == Noise::unseen) {
      gain_left = has_settled ? 0 : std::max(gain, range);
      has_settled = has_settled || value - shared_.best_value > kHopeless * gain_left ||
                    (count > (kStalledWindows + 1) * window() &&
                     level(0) >= level(kStalledWindows * window()));
      return;
    }
    value = level(0);
    gain_left = has_settled ? 0 : std::min(gain, range);
    if (shared_.noise == Noise::fresh && count - grown_at_ >= kWindowsOfATrend * window() &&
        !has_fallen()) {
      population *= 2;
      scale(site.frame.numbers(), kWideningAtAStall);
      grown_at_ = count;
      has_settled = has_settled || ++doublings_ > kMostDoublings;
    }
  }

  void own_state(Archive& archive) override {
    archive("normals", normals_);
    archive("steps", steps_);
    archive("path", path_);
    archive("safe", safe_);
    archive("medians", medians_);
    archive("first_merits", first_merits_);
    archive("agreement", agreement_);
    archive("ties", ties_);
    archive("doublings", doublings_);
    archive("flat", flat_);
    archive("grown_at", grown_at_);
  }

  std::optional<Strategy> strategy_;
  Matrix normals_, steps_;  // of the generation
  Vector path_;
  Vector safe_;          // the last centre
  Vector medians_;       // of each generation's merits
  Vector first_merits_;  // while a generation is ranked a second time
  double agreement_ = 1;
  int ties_ = 0;  // generations in a row that gave no ranks
  int flat_ = 0;  // generations in a row whose merits were all but equal
  int doublings_ = 0;
  int grown_at_ = 0;  // the generation in which the population last grew
};

}  // namespace

std::unique_ptr<Stage> make_cma_es(Shared& shared) { return std::make_unique<CmaEs>(shared); }

}  // namespace freemessage::detail::search

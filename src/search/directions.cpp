// Which walk runs when. docs/wide.md has the same in words.
//
//   ladder -> careful walk, a little -> bold walk, a little -> race
//     if the careful one leads:  it goes on to the end -> last race
//     if the bold one leads:     it goes on -> race -> ladder -> a new careful walk -> last race
//
// A point replaces the answer only if it holds up against it on a fresh common sample.
#include "search/directions.hpp"

#include "search/ladder.hpp"

namespace freemessage::detail::search {
namespace {

// Shares of the budget.
constexpr double kLadderShare = 0.25;    // at most; it takes some 50 calls
constexpr double kTrialShare = 0.08;     // for each walk. The loser's is wasted.
constexpr double kEntrantShare = 0.005;  // for each point
/// Bold probes find the minimum of a much smoothed cost, which is not quite the cost's own.
constexpr double kPolishShare = 0.15;
/// After this much, a bold walk is dropped if it has lost this many times what the careful one has
/// gained, and as many deviations of the cost. So gross a loss shows on a few samples.
constexpr double kGlanceShare = 0.01, kHopeless = 3;
constexpr u32 kGlanceSamples = 8;
constexpr u64 kFewestTrialSteps = 4;  // with less, a race would be decided by chance
constexpr u32 kLargestRace = 1 << 16;
constexpr double kErrorsOfDoubt =
    2;  // standard errors by which an average must be worse, to be refused
/// If the gap falls as 1 / sqrt(t), what is left of it is 2.4 times what the last half has closed.
constexpr double kGapForAGain = 3;
constexpr double kClosedGap = 0.01;  // a smaller gap counts as closed

class Directions final : public Search {
 public:
  explicit Directions(const Problem& problem)
      : problem_(problem),
        terrain_(problem),
        ladder_(terrain_),
        walk_(terrain_),
        parked_(terrain_) {
    ladder_.begin(share(kLadderShare));
    go_on();
  }

  [[nodiscard]] Batch ask() const override {
    if (stage_ == Stage::over) return {};
    if (stage_ == Stage::ladder) return ladder_.ask(held());
    if (!is_racing_) return walk_.ask();
    return {Matrix::of_rows({entrant(static_cast<int>(entrants_.size()))}), race_start_,
            race_samples()};
  }

  void tell(const Batch& batch) override {
    terrain_.spent += batch.evaluations();
    if (is_racing_) {
      entrants_.push_back(problem_.objective.costs(batch, 0));
    } else if (stage_ == Stage::ladder) {
      ladder_.tell(batch);
    } else {
      (walk_.is_bold() ? bold_calls_ : careful_calls_) += static_cast<double>(batch.evaluations());
      walk_.tell(batch);
    }
    if (batch.pairs.count > 0)
      has_varied_ = has_varied_ || batch.values_of(0, 0)[0] != batch.values_of(1, 0)[0];
    go_on();
  }

  [[nodiscard]] Vector answer() const override {
    const bool is_under_way = stage_ == Stage::careful || (stage_ == Stage::bold && !held_.empty());
    Vector point = is_under_way ? walk_.average() : held();
    problem_.region.project(point);  // rounding could leave an average just outside
    return point;
  }

  [[nodiscard]] Report report() const override {
    return {.last = is_answer_the_average_ ? walk_.iterate() : Vector(),
            .converged = has_converged_,
            .findings = {{"replay_gap", ladder_.replay_gap()},
                         {"flat", has_varied_ || careful_calls_ + bold_calls_ == 0 ? 0 : 1},
                         {"careful-steps", careful_calls_},
                         {"bold-steps", bold_calls_}},
            .is_exact = terrain_.noise == Noise::unseen};
  }

  void state(Archive& archive) override {
    archive("terrain", terrain_);
    archive("ladder", ladder_);
    archive("walk", walk_);
    archive("parked", parked_);
    archive("stage", stage_);
    archive("held", held_);
    archive("halfway", halfway_);
    archive("is_racing", is_racing_);
    archive("race_start", race_start_);
    archive("entrants", entrants_);
    archive("progress", progress_);
    archive("careful_calls", careful_calls_);
    archive("bold_calls", bold_calls_);
    archive("has_varied", has_varied_);
    archive("has_converged", has_converged_);
    archive("is_answer_the_average", is_answer_the_average_);
  }

 private:
  enum class Stage : int { ladder, careful_trial, bold_glance, bold_trial, bold, careful, over };

  /// How much higher the objective is at one entrant than at another.
  struct Loss {
    double value, error;
  };

  [[nodiscard]] u64 share(double of_budget) const {
    return static_cast<u64>(of_budget * static_cast<double>(problem_.budget));
  }
  [[nodiscard]] u32 race_samples() const {
    const u64 usual = std::clamp<u64>(share(kEntrantShare), 2, kLargestRace);
    const bool needs_few = terrain_.noise == Noise::unseen || stage_ == Stage::bold_glance;
    return static_cast<u32>(needs_few ? std::min<u64>(usual, kGlanceSamples) : usual);
  }
  /// What is left after so many more evaluations, and so many points in races.
  [[nodiscard]] u64 left_after(u64 evaluations, int raced) const {
    const u64 most_samples = std::clamp<u64>(share(kEntrantShare), 2, kLargestRace);
    return problem_.budget -
           std::min(problem_.budget, terrain_.spent + evaluations + raced * most_samples);
  }
  [[nodiscard]] bool is_on_trial() const {
    return stage_ == Stage::bold_glance || stage_ == Stage::bold_trial;
  }
  [[nodiscard]] const Vector& held() const { return held_.empty() ? problem_.start : held_; }

  /// The answer, the walk's average, and its rival if it has one. Each is a batch of its own, so
  /// that no batch holds several long points.
  [[nodiscard]] const Vector& entrant(int n) const {
    if (n < 2) return n == 0 ? held() : walk_.average();
    return is_on_trial() ? parked_.average() : halfway_;
  }
  [[nodiscard]] size_t entrants_wanted() const {
    return is_on_trial() || !halfway_.empty() ? 3 : 2;
  }

  void go_on() {
    while (stage_ != Stage::over) {
      if (is_racing_) {
        if (entrants_.size() < entrants_wanted()) return;
        end_race();
      } else if (stage_ == Stage::ladder) {
        if (!ladder_.is_over()) return;
        begin_walks();
      } else if (stage_ == Stage::careful_trial) {
        if (walk_.spent() < share(kTrialShare) && !walk_.is_over()) return;
        std::swap(walk_, parked_);
        begin_bold(Stage::bold_glance, 11);
      } else {
        if (stage_ == Stage::careful && halfway_.empty() && walk_.progress() >= 0.5)
          halfway_ = walk_.average();
        const u64 trial = share(stage_ == Stage::bold_glance ? kGlanceShare : kTrialShare);
        if (!walk_.is_over() && (!is_on_trial() || walk_.spent() <= trial)) return;
        begin_race();
      }
    }
  }

  void begin_walks() {
    const bool is_first = bold_calls_ == 0;
    if (is_first && !problem_.uses("careful-steps")) return begin_bold(Stage::bold, 5);
    const bool has_trial = is_first && problem_.uses("bold-steps") &&
                           share(kTrialShare) >= kFewestTrialSteps * terrain_.probes;
    walk_.begin(held(), false, ladder_.width(),
                has_trial ? left_after(share(kTrialShare) + terrain_.probes, 6) : left_after(0, 3),
                is_first);
    stage_ = has_trial ? Stage::careful_trial : Stage::careful;
  }

  void begin_bold(Stage stage, int raced) {
    walk_.begin(held(), true, terrain_.unit, left_after(share(kPolishShare), raced), true);
    stage_ = stage;
  }

  void begin_race() {
    if (walk_.spent() == 0) {
      stage_ = Stage::over;
      return;
    }
    is_racing_ = true;
    race_start_ = terrain_.fresh_samples(race_samples());
    entrants_.clear();
  }

  /// It is infinite if the first has no cost where the second has one. Under `skip` that takes all.
  [[nodiscard]] Loss loss(int first, int second, double aversion) const {
    Vector costs[2];
    size_t failures[2] = {};
    for (size_t n = 0; n < entrants_[0].size(); ++n) {
      const double a = entrants_[first][n], b = entrants_[second][n];
      failures[0] += std::isfinite(a) ? 0 : 1, failures[1] += std::isfinite(b) ? 0 : 1;
      if (std::isfinite(a - b)) costs[0].push_back(a), costs[1].push_back(b);
    }
    if (costs[0].empty() || (problem_.on_nan != OnNan::skip && failures[0] != failures[1]))
      return {failures[0] < failures[1] ? -kInfinity : kInfinity, 0};
    Criterion objective = problem_.objective;
    objective.aversion = aversion;
    const Fit fits[2] = {objective.fit(costs[0]), objective.fit(costs[1])};
    for (const int side : {0, 1}) objective.to_influences(fits[side], costs[side]);
    const Vector differences = plus(costs[0], -1, costs[1]);
    const double count = length(differences);
    const double spread = distance(differences, Vector(differences.size(), mean(differences)));
    return {fits[0].value - fits[1].value, spread / std::sqrt(count * std::max(1.0, count - 1))};
  }

  /// Returns whether it did.
  bool hold_if_better(int n) {
    const double gain = -loss(n, 0, 1).value;
    if (gain < 0 && problem_.uses("races")) return false;
    held_ = entrant(n);
    progress_ += std::isfinite(gain) ? gain : 0;
    return true;
  }

  void end_race() {
    is_racing_ = false;
    if (stage_ == Stage::bold_glance) {
      const double scale = std::max(-loss(2, 0, 0).value, deviation_of(0));
      if (loss(1, 0, 0).value > kHopeless * scale)
        end_trial(false);
      else
        stage_ = Stage::bold_trial;
    } else if (stage_ == Stage::bold_trial) {
      const bool is_bold_ahead = loss(1, 2, walk_.aversion()).value < 0;
      hold_if_better(is_bold_ahead ? 1 : 2);
      end_trial(is_bold_ahead);
    } else if (stage_ == Stage::bold) {
      hold_if_better(1);
      ladder_.begin(problem_.uses("careful-steps") ? share(kLadderShare * kPolishShare) : 0);
      stage_ = problem_.uses("careful-steps") ? Stage::ladder : Stage::over;
    } else {
      end_last_race();
    }
  }

  void end_trial(bool is_bold_ahead) {
    if (!is_bold_ahead) {
      std::swap(walk_, parked_);
      walk_.allow(left_after(0, 3));
    }
    parked_ = Walk(terrain_);
    stage_ = is_bold_ahead ? Stage::bold : Stage::careful;
  }

  [[nodiscard]] double deviation_of(int n) const {
    Vector costs = entrants_[n];
    std::erase_if(costs, [](double cost) { return !std::isfinite(cost); });
    return costs.empty() ? 0 : problem_.objective.fit(costs).deviation;
  }

  void end_last_race() {
    const Loss late = halfway_.empty() ? Loss{-kInfinity, 0} : loss(1, 2, 1);
    const int best = late.value <= kErrorsOfDoubt * late.error ? 1 : 2;
    is_answer_the_average_ = hold_if_better(best) && best == 1;
    // With fewer directions than variables, a walk that has stalled may only have missed its way.
    const bool has_seen_all = terrain_.directions >= held().size();
    const double noise = has_seen_all ? kNotable * deviation_of(best) : 0;
    const double gap = kGapForAGain * std::abs(late.value);
    has_converged_ =
        gap <= std::max(kClosedGap * progress_, noise) && (progress_ > 0 || has_seen_all);
    halfway_ = Vector();
    stage_ = Stage::over;
  }

  const Problem& problem_;
  Terrain terrain_;
  Ladder ladder_;
  Walk walk_, parked_;
  Stage stage_ = Stage::ladder;
  Vector held_;     // the last point to win a race, if any has
  Vector halfway_;  // the average when half of the last walk was done
  bool is_racing_ = false;
  u64 race_start_ = 0;
  std::vector<Vector> entrants_;  // their costs
  double progress_ = 0;           // how far the objective has fallen, by the races
  double careful_calls_ = 0, bold_calls_ = 0;
  bool has_varied_ = false, has_converged_ = false, is_answer_the_average_ = false;
};

}  // namespace

std::unique_ptr<Search> make_directions(const Problem& problem) {
  return make<Directions>(problem);
}

}  // namespace freemessage::detail::search

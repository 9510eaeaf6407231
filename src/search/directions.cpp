// Which walk runs when. docs/wide.md has the same in words.
//
//   ladder -> careful walk, a little -> bold walk, a little -> race
//     if the careful one leads:  it goes on to the end -> last race
//     if the bold one leads:     it goes on -> race -> ladder -> a new careful walk -> last race
//
// A point replaces the answer only if it holds up against it on a fresh common sample.
#include "search/directions.hpp"

#include "search/contest.hpp"
#include "search/ladder.hpp"

namespace freemessage::detail::search {
namespace {

class Directions final : public Search {
 public:
  explicit Directions(const Problem& problem) : problem_(problem), terrain_(problem) {
    ladder_.begin(terrain_.share(kLadderShare));
    go_on();
  }

  [[nodiscard]] Batch ask() const override {
    if (stage_ == Stage::over) return {};
    if (stage_ == Stage::ladder) return ladder_.ask(held());
    return is_racing_ ? contest_.ask(entrant(contest_.next())) : walk_.ask();
  }

  void tell(const Batch& batch) override {
    terrain_.spent += batch.evaluations();
    if (is_racing_) {
      contest_.tell(batch);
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
    return {.last = last_,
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
    archive("contest", contest_);
    archive("stage", stage_);
    archive("is_racing", is_racing_);
    archive("held", held_);
    archive("halfway", halfway_);
    archive("last", last_);
    archive("progress", progress_);
    archive("careful_calls", careful_calls_);
    archive("bold_calls", bold_calls_);
    archive("has_varied", has_varied_);
    archive("has_converged", has_converged_);
  }

 private:
  enum class Stage : int { ladder, careful_trial, bold_glance, bold_trial, bold, careful, over };
  enum Entrant : int { kHeld, kAverage, kRival, kEntrants };

  [[nodiscard]] bool is_on_trial() const {
    return stage_ == Stage::bold_glance || stage_ == Stage::bold_trial;
  }
  [[nodiscard]] const Vector& held() const { return held_.empty() ? problem_.start : held_; }
  [[nodiscard]] const Vector& entrant(int n) const {
    if (n != kRival) return n == kHeld ? held() : walk_.average();
    return is_on_trial() ? parked_.average() : halfway_;
  }

  void go_on() {
    while (stage_ != Stage::over) {
      if (is_racing_) {
        if (!contest_.is_over()) return;
        end_race();
      } else if (stage_ == Stage::ladder) {
        if (!ladder_.is_over()) return;
        begin_walks();
      } else if (stage_ == Stage::careful_trial) {
        if (walk_.spent() < terrain_.share(kTrialShare) && !walk_.is_over()) return;
        std::swap(walk_, parked_);
        begin_bold(Stage::bold_glance);
      } else {
        if (stage_ == Stage::careful && halfway_.empty() && walk_.progress() >= 0.5)
          halfway_ = walk_.average();
        const u64 trial = terrain_.share(stage_ == Stage::bold_glance ? kGlanceShare : kTrialShare);
        if (!walk_.is_over() && (!is_on_trial() || walk_.spent() <= trial)) return;
        begin_race();
      }
    }
  }

  void begin_walks() {
    const bool is_first = bold_calls_ == 0;
    if (is_first && !problem_.uses("careful-steps")) return begin_bold(Stage::bold);
    const bool has_trial = is_first && problem_.uses("bold-steps") && contest_.is_affordable();
    walk_.begin(held(), false, ladder_.width(), contest_.left_after(0, kEntrants), is_first);
    stage_ = has_trial ? Stage::careful_trial : Stage::careful;
  }

  void begin_bold(Stage stage) {
    const u64 budget = contest_.left_after(terrain_.share(kPolishShare), 3 * kEntrants);
    walk_.begin(held(), true, terrain_.unit, budget, true);
    stage_ = stage;
  }

  void begin_race() {
    is_racing_ = walk_.spent() > 0;
    if (!is_racing_) stage_ = Stage::over;
    const bool has_rival = is_on_trial() || !halfway_.empty();
    contest_.begin_race(has_rival ? kEntrants : kRival, stage_ == Stage::bold_glance);
  }

  /// Returns whether it did.
  bool hold_if_better(Entrant n) {
    const double gain = -contest_.loss(n, kHeld).value;
    if (gain < 0 && problem_.uses("races")) return false;
    held_ = entrant(n);
    progress_ += std::isfinite(gain) ? gain : 0;
    return true;
  }

  void end_race() {
    is_racing_ = false;
    if (stage_ == Stage::bold_glance) {
      const double hopeless =
          std::max(contest_.loss(kHeld, kRival, 0).value, kHopeless * contest_.deviation(kHeld));
      stage_ = Stage::bold_trial;
      if (contest_.loss(kAverage, kHeld, 0).value > hopeless) end_trial(false);
    } else if (stage_ == Stage::bold_trial) {
      // A careful walk that keeps up ends lower, so the bold one must have gained clearly more.
      constexpr double kLead = 0.25;  // of the careful walk's gain
      const double gain = contest_.loss(kHeld, kRival, walk_.aversion()).value;
      const double lead = std::isfinite(gain) ? kLead * std::max(0.0, gain) : 0;
      const bool is_bold_ahead = contest_.loss(kAverage, kRival, walk_.aversion()).value < -lead;
      if (is_bold_ahead) hold_if_better(kAverage);
      end_trial(is_bold_ahead);
    } else if (stage_ == Stage::bold) {
      hold_if_better(kAverage);
      ladder_.begin(terrain_.share(kLadderShare * kPolishShare));
      stage_ = problem_.uses("careful-steps") ? Stage::ladder : Stage::over;
    } else {
      end_last_race();
    }
  }

  void end_trial(bool is_bold_ahead) {
    if (!is_bold_ahead) {
      std::swap(walk_, parked_);
      walk_.allow(contest_.left_after(0, kEntrants));
    }
    parked_ = Walk(terrain_);
    stage_ = is_bold_ahead ? Stage::bold : Stage::careful;
  }

  void end_last_race() {
    constexpr double kErrors = 2;  // by which the later average must be worse, to be refused
    // If the gap falls as 1 / sqrt(t), what is left is 2.4 times what the last half has closed.
    constexpr double kGapForAGain = 3;
    constexpr double kClosed = 0.01;  // of the progress: a smaller gap counts as none
    const auto late =
        halfway_.empty() ? Contest::Loss{-kInfinity, 0} : contest_.loss(kAverage, kRival);
    const Entrant best = late.value <= kErrors * late.error ? kAverage : kRival;
    const bool is_average = hold_if_better(best) && best == kAverage;
    // With fewer directions than variables, a walk that has stalled may only have missed its way.
    // Nor does a walk that ends clearly above the answer say anything about that.
    const double slight = std::max(kClosed * progress_, kNotable * contest_.deviation(best));
    has_converged_ = terrain_.directions >= held().size() &&
                     kGapForAGain * std::abs(late.value) + late.error <= slight &&
                     contest_.loss(best, kHeld).value <= slight;
    halfway_ = Vector();
    if (is_average) last_ = walk_.iterate();
    walk_ = Walk(terrain_);  // which frees its memory for the scoring
    stage_ = Stage::over;
  }

  const Problem& problem_;
  Terrain terrain_;
  Ladder ladder_{terrain_};
  Walk walk_{terrain_}, parked_{terrain_};
  Contest contest_{terrain_};
  Stage stage_ = Stage::ladder;
  bool is_racing_ = false;
  Vector held_;          // the last point to win a race, if any has
  Vector halfway_;       // the average when half of the last walk was done
  Vector last_;          // the last iterate, if the answer is its average
  double progress_ = 0;  // how far the objective has fallen, by the races
  double careful_calls_ = 0, bold_calls_ = 0;
  bool has_varied_ = false, has_converged_ = false;
};

}  // namespace

std::unique_ptr<Search> make_directions(const Problem& problem) {
  return make<Directions>(problem);
}

}  // namespace freemessage::detail::search

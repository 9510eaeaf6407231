// With a few dozen variables and noise that replays, a cost may be a small policy, which the stages
// would polish on its plateau. So a bold walk gets a trial first, and goes on if it is far ahead.
//
//   ladder -> bold walk, a little -> the stages, a little -> race
//     unless the bold walk is far ahead:  the stages go on
//     if it is:                           it goes on -> the stages again, from its answer
#include "search/auto.hpp"
#include "search/contest.hpp"
#include "search/ladder.hpp"

namespace freemessage::detail::search {
namespace {

class BoldOpening final : public Search {
 public:
  explicit BoldOpening(const Problem& problem) : problem_(problem), terrain_(problem) {
    ladder_.begin(terrain_.share(kLadderShare));
  }

  [[nodiscard]] Batch ask() const override {
    if (turn_ == Turn::ladder) return ladder_.ask(start_);
    if (!contest_.is_over()) return contest_.ask(contest_.next() == 0 ? walk_.average() : rival());
    return is_walking() ? walk_.ask() : stages_->ask();
  }

  void tell(const Batch& batch) override {
    terrain_.spent += batch.evaluations();
    if (turn_ == Turn::ladder) {
      ladder_.tell(batch);
      if (ladder_.is_over()) begin_walk();
    } else if (!contest_.is_over()) {
      contest_.tell(batch);
      if (contest_.is_over()) end_race();
    } else if (is_walking()) {
      walk_.tell(batch);
      after_step();
    } else {
      terrain_.drawn = std::max(terrain_.drawn, batch.first_sample + batch.samples);
      stages_->tell(batch);
      const bool has_had_trial = terrain_.spent - began_at_ >= terrain_.share(kTrialShare);
      if (turn_ == Turn::stages_trial && has_had_trial) contest_.begin_race(2, false);
    }
  }

  [[nodiscard]] Vector answer() const override {
    return turn_ == Turn::bold ? walk_.average() : rival();
  }

  [[nodiscard]] Report report() const override {
    Report report = stages_ ? stages_->report() : Report{.converged = false};
    report.findings["bold-steps"] = static_cast<double>(walk_.spent());
    return report;
  }

  void state(Archive& archive) override {
    archive("terrain", terrain_);
    archive("ladder", ladder_);
    archive("walk", walk_);
    archive("contest", contest_);
    archive("part", turn_);
    archive("start", start_);
    archive("began_at", began_at_);
    archive("budget", budget_);
    archive("first_sample", first_sample_);
    if (archive.is_restoring() && budget_ > 0) open_stages();
    if (stages_) archive("stages", *stages_);
  }

 private:
  enum class Turn : int { ladder, glance, bold_trial, stages_trial, bold, stages };

  [[nodiscard]] bool is_walking() const {
    return turn_ == Turn::glance || turn_ == Turn::bold_trial || turn_ == Turn::bold;
  }
  [[nodiscard]] Vector rival() const { return stages_ ? stages_->answer() : start_; }

  void begin_walk() {
    if (terrain_.noise != Noise::replays) return begin_stages(Turn::stages, 0);
    const u64 later = terrain_.share(kTrialShare + kPolishShare);
    walk_.begin(start_, true, terrain_.unit, contest_.left_after(later, 6), true);
    turn_ = Turn::glance;
  }

  void after_step() {
    if (turn_ == Turn::bold_trial && walk_.spent() > terrain_.share(kTrialShare))
      begin_stages(Turn::stages_trial, 2);
    else if (turn_ == Turn::glance ? walk_.spent() > terrain_.share(kGlanceShare) : walk_.is_over())
      contest_.begin_race(2, turn_ == Turn::glance);
  }

  void end_race() {
    // The stages would make far more of the same calls on a smooth cost, so a tie goes to them.
    constexpr double kErrorsOfALead = 3, kDeviationsOfALead = 0.5;
    const auto [loss, error] = contest_.loss(0, 1, walk_.aversion());
    if (turn_ == Turn::glance) {
      turn_ = Turn::bold_trial;
      if (loss > kHopeless * contest_.deviation(1)) begin_stages(Turn::stages, 0);
    } else if (turn_ == Turn::stages_trial) {
      const double lead =
          std::max(kErrorsOfALead * error, kDeviationsOfALead * contest_.deviation(1));
      turn_ = -loss > lead ? Turn::bold : Turn::stages;
    } else {
      start_ = loss < 0 ? walk_.average() : rival();
      problem_.region.project(start_);
      begin_stages(Turn::stages, 0);
    }
  }

  void begin_stages(Turn turn, int raced) {
    turn_ = turn;
    began_at_ = terrain_.spent;
    budget_ = std::max<u64>(1, contest_.left_after(0, raced));
    first_sample_ = terrain_.drawn;
    open_stages();
  }

  void open_stages() {
    stages_.reset();
    own_.emplace(problem_);
    own_->start = start_;
    own_->budget = budget_;
    own_->first_sample = first_sample_;
    stages_ = make_staged(*own_, "");
  }

  const Problem& problem_;
  Terrain terrain_;
  Ladder ladder_{terrain_};
  Walk walk_{terrain_};
  Contest contest_{terrain_};
  Turn turn_ = Turn::ladder;
  Vector start_ = problem_.start;                     // of the stages ...
  u64 began_at_ = 0, budget_ = 0, first_sample_ = 0;  // ... and the rest of their problem
  std::optional<Problem> own_;
  std::unique_ptr<Search> stages_;
};

}  // namespace

std::unique_ptr<Search> make_continuous_auto(const Problem& problem) {
  // Below these the stages look widely enough themselves, or a trial would be a few steps.
  constexpr int kFewestDimensions = 25;
  constexpr u64 kLeastBudget = 10'000;
  const bool suits = problem.region.dimension() >= kFewestDimensions &&
                     problem.budget >= kLeastBudget && problem.region.is_box() &&
                     problem.constraints.empty() && problem.rows == 0 && problem.sizes.empty() &&
                     problem.frame.empty();
  return suits && problem.uses("bold-steps") ? make<BoldOpening>(problem)
                                             : make_staged(problem, "");
}

}  // namespace freemessage::detail::search

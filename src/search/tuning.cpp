// `auto` for a slow cost whose variables are ranges and choices, so that its start says nothing.
//
//   survey -> one call that tests for noise -> the stages, under noise or with a large budget
//                                           -> or a trust region while it gains -> the survey again
#include "search/auto.hpp"
#include "search/succession.hpp"
#include "search/survey.hpp"

namespace freemessage::detail::search {
namespace {

constexpr double kFirstSurveyShare = 0.7;
constexpr u64 kLongestFirstSurvey = 400, kLongestLastSurvey = 300;  // calls; see kMostModelled
constexpr int kMostSurveyedDimensions = 20;  // where Gaussian processes are known to serve

class Tuning final : public Search {
 public:
  explicit Tuning(const Problem& problem) : problem_(problem), survey_(problem) { go_on(); }

  [[nodiscard]] Batch ask() const override { return next_; }

  void tell(const Batch& batch) override {
    parts_.count(batch);
    if (search_) search_->tell(batch);
    for (int n = 0; n < batch.points.rows() && part_ != kStages; ++n) {
      const double cost = problem_.objective.costs(batch, n)[0];
      if (part_ == kNoiseTest)
        is_noisy_ = cost != survey_.lowest().second;
      else if (part_ != kPolish)
        survey_.add(batch.points[n], cost), ++surveyed_;
      else if (cost < polished_cost_)
        start_ = copy_of(batch.points[n]), polished_cost_ = cost, gained_at_ = parts_.spent();
    }
    go_on();
  }

  [[nodiscard]] Vector answer() const override {
    if (part_ == kStages) return search_->answer();
    return part_ == kPolish ? start_ : survey_.lowest().first;
  }

  [[nodiscard]] Report report() const override {
    Report report = part_ == kStages ? search_->report() : earlier_;
    report.findings["survey"] = static_cast<double>(surveyed_);
    if (part_ == kStages) return report;
    // What is left to gain is unknown, but it is seldom much once a quarter of the calls add
    // little.
    report.converged = survey_.has_settled();
    report.is_exact = !is_noisy_;
    report.findings["flat"] = survey_.is_flat() ? 1 : 0;
    return report;
  }

  void state(Archive& archive) override {
    archive("part", part_);
    archive("survey", survey_);
    archive("next", next_);
    archive("start", start_);
    archive("first_start", first_start_);
    archive("polished_cost", polished_cost_);
    archive("is_noisy", is_noisy_);
    archive("earlier", earlier_);
    parts_.state(archive);
    archive("surveyed", surveyed_);
    archive("gained_at", gained_at_);
    if (part_ != kPolish && part_ != kStages) return;
    if (archive.is_restoring()) open_search();
    archive("search", *search_);
  }

 private:
  enum Part : int { kFirstSurvey, kNoiseTest, kPolish, kLastSurvey, kStages };

  [[nodiscard]] u64 left() const { return problem_.budget - parts_.spent(); }

  void open_search() {
    Problem& own = parts_.pose(problem_, first_start_, problem_.budget);
    own.without.insert({"middle", "survey"});
    if (part_ == kPolish) {
      own.region = problem_.region.with_integers_of(first_start_, problem_.log_integers);
      own.frame = narrow_frame(own.region);
    }
    search_ = part_ == kPolish ? make_staged(own, "trust-region") : make_auto(own, "");
  }

  /// The survey has looked widely already.
  static Matrix narrow_frame(const Region& region) {
    constexpr double kShareOfRange = 0.02;  // about as far apart as its best points lie
    Vector widths = plus(region.upper(), -1, region.lower());
    std::erase(widths, 0);
    Matrix frame(length(widths), length(widths));
    for (int i = 0; i < frame.rows(); ++i) frame[i][i] = kShareOfRange * widths[i];
    return frame;
  }

  void leave_first_survey() {
    part_ = is_noisy_ || left() > kLongestLastSurvey ? kStages : kPolish;
    std::tie(start_, polished_cost_) = survey_.lowest();
    first_start_ = is_noisy_ ? survey_.likely_best() : start_;
    parts_.turn();
    gained_at_ = parts_.spent();
    open_search();
  }

  /// A model needs about 2d points before its first step.
  [[nodiscard]] bool polish_has_stalled() const {
    constexpr u64 kSpareCalls = 4;
    const u64 free =
        start_.size() - problem_.region.integers().size() - problem_.log_integers.size();
    return parts_.spent() - gained_at_ > 2 * free + kSpareCalls;
  }

  void go_on() {
    if (part_ == kNoiseTest) leave_first_survey();
    if (part_ == kFirstSurvey) {
      const u64 end =
          std::min(kLongestFirstSurvey,
                   static_cast<u64>(kFirstSurveyShare * static_cast<double>(problem_.budget)));
      next_ = {parts_.spent() < end ? survey_.propose(end - parts_.spent(), true) : Matrix(),
               parts_.fresh_sample()};
      if (!next_.points.empty()) return;
      part_ = kNoiseTest;
      next_.points = Matrix::of_rows({survey_.lowest().first});
      return;
    }
    if (search_) next_ = search_->ask();
    if (part_ == kPolish && (next_.points.empty() || polish_has_stalled())) {
      earlier_.findings["trust-region"] = static_cast<double>(parts_.spent_by_part());
      if (start_ != first_start_) survey_.add(start_, polished_cost_);
      search_.reset();
      part_ = kLastSurvey;
    }
    if (part_ == kLastSurvey)
      next_ = {left() > 0 ? survey_.propose(left(), false) : Matrix(), parts_.fresh_sample()};
  }

  const Problem& problem_;
  Survey survey_;
  Part part_ = kFirstSurvey;
  Batch next_;
  Vector first_start_, start_;  // where the search began, and the polish's best point
  double polished_cost_ = kInfinity;
  bool is_noisy_ = false;
  Report earlier_;
  u64 surveyed_ = 0, gained_at_ = 0;
  Succession parts_;
  std::unique_ptr<Search> search_;
};

}  // namespace

std::unique_ptr<Search> make_tuning(const Problem& problem) {
  constexpr u64 kLeastBudget = 4;
  const Region& region = problem.region;
  const bool suits = problem.is_tuning && problem.uses("survey") && region.is_box() &&
                     problem.constraints.empty() && problem.budget >= kLeastBudget &&
                     region.dimension() <= kMostSurveyedDimensions;
  return suits ? make<Tuning>(problem) : nullptr;
}

}  // namespace freemessage::detail::search

// What every run of the stages does: it tests for noise, tries other starts, and finds the units.
#include "search/auto.hpp"

#include "search/lattice.hpp"
#include "search/staged.hpp"

namespace freemessage::detail::search {
namespace {

constexpr u32 kScalingSamples = 16;
constexpr int kLapsWorthScaling = 100;  // for each of those samples
/// A warm start keeps the frame's shape, but its cost may have changed. From this size, four
/// doublings bring back a first step.
constexpr double kLeastWarmFrame = 1.0 / 16;
// See `affordable_model_steps`.
constexpr int kPlentyOfLaps = 300, kEvaluationsForAModelStep = 500, kFewestExactLaps = 10;
/// The objective has converged if it could still fall by no more than this share of its fall so
/// far, or by nothing notable beside the noise.
constexpr double kShareOfProgress = 1e-4;

}  // namespace

Staged::Staged(const Problem& problem, std::string only)
    : problem_(problem),
      only_(std::move(only)),
      shared_(problem, problem.start),
      units_(Matrix::identity(shared_.dimension())),
      best_(problem.start) {
  if (problem.frame.rows() == shared_.dimension() && problem.region.is_box())
    units_ = shared_.chart.in_own_units(problem.frame);
  held_ = trial_ = first_site();
  shared_.model_steps = affordable_model_steps(kFewestExactLaps);
  if (shared_.dimension() == 0) gain_left_ = 0;
  if (shared_.dimension() == 0) return;
  test_noise(held_.centre, 2);
  go_on();
}

Batch Staged::ask() const {
  if (kind_ == Kind::over) return {};
  if (kind_ == Kind::middle) return race_;
  const Batch& wanted = kind_ == Kind::race ? race_ : stage_->next;
  Batch batch{Matrix(wanted.points.rows(), length(best_)), wanted.first_sample, wanted.samples};
  for (int n = 0; n < batch.points.rows(); ++n) {
    const Row x = batch.points[n];
    shared_.chart.place(wanted.points[n], x);
    if (!problem_.region.integers().empty())
      std::ranges::copy(Lattice(problem_.region).rounded(x, stage_->rounding_offset), x.begin());
  }
  return batch;
}

void Staged::tell(const Batch& batch) {
  shared_.spent += batch.evaluations();
  spent_by_[static_cast<int>(kind_)] += static_cast<double>(batch.evaluations());
  const size_t each = batch.values.size() / batch.points.rows();
  has_varied_ = has_varied_ || !std::equal(batch.values.begin() + static_cast<i64>(each),
                                           batch.values.end(), batch.values.begin());
  if (kind_ == Kind::middle) return take_middle(batch);
  if (is_exact()) keep_best(batch);
  if (kind_ == Kind::race) return take_race(batch);
  stage_->tell(batch);
  go_on();
}

Vector Staged::answer() const {
  if (is_exact()) return best_;
  const bool averages = kind_ == Kind::stochastic_newton ||
                        (kind_ == Kind::race && raced_ == Kind::stochastic_newton);
  // A trust region checks its site on a second sample as it goes.
  return shared_.chart.place(averages || (kind_ == Kind::trust_region && raced_ == Kind::over)
                                 ? stage_->site.centre
                                 : held_.centre);
}

Report Staged::report() const {
  Report report{.multipliers = shared_.multipliers, .is_exact = is_exact()};
  report.last = last_;
  report.frame = frame_to_hand_on();
  const double progress =
      std::isfinite(start_value_ - value_) ? std::abs(start_value_ - value_) : 0;
  report.converged = gain_left_ <= std::max(kShareOfProgress * progress, kNotable * deviation_);
  report.findings = {{"replay_gap", replay_gap_},
                     {"flat", has_varied_ || shared_.spent < laps(1) ? 0 : 1}};
  for (int kind = 1; kind < std::ssize(kKindNames); ++kind)
    report.findings[kKindNames[kind]] = spent_by_[kind];
  return report;
}

void Staged::state(Archive& archive) {
  archive("shared", shared_);
  archive("kind", kind_);
  archive("raced", raced_);
  const Kind staged = kind_ == Kind::race     ? raced_
                      : kind_ == Kind::middle ? Kind::noise_test
                                              : kind_;
  if (archive.is_restoring()) stage_ = make_stage(staged);
  if (staged != Kind::over) archive("stage", *stage_);
  archive("race", race_);
  archive("evolves_until", evolves_until_);
  archive("goes_on_from_trial", goes_on_from_trial_);
  archive("is_stalled", is_stalled_);
  archive("has_tried_middle", has_tried_middle_);
  archive("has_looked_again", has_looked_again_);
  archive("units", units_);
  archive("has_scaled", has_scaled_);
  archive("held", held_);
  archive("trial", trial_);
  archive("last", last_);
  archive("best", best_);
  archive("best_site", best_site_);
  archive("best_merit", best_merit_);
  archive("start_value", start_value_);
  archive("value", value_);
  archive("gain_left", gain_left_);
  archive("deviation", deviation_);
  archive("replay_gap", replay_gap_);
  archive("has_varied", has_varied_);
  archive("has_tested_replay", has_tested_replay_);
  archive("has_sought_rare_noise", has_sought_rare_noise_);
  archive("next_kind", next_kind_);
  archive("samples", samples_);
  archive("runs", runs_);
  archive("doublings", doublings_);
  archive("agreeing", agreeing_);
  archive("charts", charts_);
  archive("spent_by", spent_by_);
}

bool Staged::may_run(Kind kind) const {
  const char* name = kKindNames[static_cast<int>(kind)];
  return only_.empty() ? problem_.uses(name) : only_ == name;
}

/// A model step takes as long as about 500 d evaluations of a cheap compiled cost. Where those
/// are plenty, the steps are held to a few times the evaluations' own time.
u64 Staged::affordable_model_steps(int fewest_laps) const {
  if (!problem_.is_cheap || !only_.empty() || problem_.budget < laps(kPlentyOfLaps))
    return problem_.budget;
  constexpr u64 kStepsInAMillisecond = 3000;  // over d^2: nobody misses that time
  const u64 d = std::max(1, shared_.dimension());
  return std::max({laps(fewest_laps), kStepsInAMillisecond / (d * d),
                   problem_.budget / (kEvaluationsForAModelStep * d)});
}

Vector Staged::frame_to_hand_on() const {
  Vector frame = shared_.chart.in_units_of_x(held_.frame);
  if (frame.empty()) return frame;
  double longest = 0;
  for (int i = 0; i < held_.frame.rows(); ++i)
    longest = std::max(longest, norm(held_.frame[i].first(held_.frame.rows())));
  if (!(longest > 0)) return {};
  scale(frame, std::max(1.0, kLeastWarmFrame / longest));
  return frame;
}

std::unique_ptr<Stage> Staged::make_stage(Kind kind) {
  if (kind == Kind::trust_region) return make_trust_region(shared_);
  if (kind == Kind::scaling) return make_scaling(shared_);
  if (kind == Kind::cma_es) return make_cma_es(shared_);
  return kind == Kind::noise_test ? make_noise_test(shared_) : make_stochastic_newton(shared_);
}

/// Under noise a stage leaves enough for its race.
void Staged::run(Kind kind, Site site, u32 samples, u64 yield_at, u64 until) {
  kind_ = kind;
  stage_ = make_stage(kind);
  stage_->site = std::move(site);
  stage_->samples = samples;
  stage_->population = population(doublings_);
  const bool races = !is_exact() && kind != Kind::noise_test && race_samples() > 1;
  stage_->until = std::min(until, problem_.budget - (races ? 2 * race_samples() : 0));
  stage_->yield_at = yield_at;
  stage_->begin();
}

void Staged::test_noise(Vector point, u32 samples) {
  run(Kind::noise_test, {std::move(point), {}}, samples, 0);
}

void Staged::go_on() {
  while (kind_ < Kind::race && stage_->next.points.empty()) {
    const Kind ended = std::exchange(kind_, Kind::over);
    if (ended == Kind::noise_test) take_noise_test();
    if (ended == Kind::scaling) take_units();
    if (ended == Kind::noise_test && !std::exchange(has_tried_middle_, true) && try_middle())
      return;
    if (wants_units())
      run(Kind::scaling, {first_site().centre, Matrix::identity(shared_.dimension())},
          kScalingSamples, 0);
    else if (is_exact())
      after_exact(ended);
    else if (!std::exchange(has_tested_replay_, true))
      test_noise(stage_->site.centre, 2);
    else
      after_noisy(ended == Kind::scaling ? Kind::noise_test : ended);
  }
}

void Staged::take_noise_test() {
  if (std::isnan(start_value_)) start_value_ = value_ = stage_->value;
  replay_gap_ = stage_->deviation;
  has_tested_replay_ = !is_exact();
}

/// A start in a corner is often only a default, and the way out of one is long.
bool Staged::try_middle() {
  return problem_.uses("middle") && problem_.frame.empty() &&
         try_as_start(problem_.region.middle(problem_.start, kHuge));
}

bool Staged::try_as_start(Vector point) {
  constexpr u32 kMostSamples = 32;
  problem_.region.project(point);
  const Vector x = Lattice(problem_.region).rounded(point), &old = shared_.chart.anchor();
  const u32 samples = is_exact() ? 1 : std::clamp(race_samples(), 2U, kMostSamples);
  if (distance(x, old) <= kNegligible * norm(x) || problem_.region.violation(x) > 0 ||
      left() < 8 * samples)
    return false;
  race_ = shared_.on_fresh_samples(Matrix::of_rows({x, old}), samples);
  kind_ = Kind::middle;
  return true;
}

/// A way that has paid is followed half as far again, as in Hooke and Jeeves's pattern move.
void Staged::take_middle(const Batch& batch) {
  const Comparison found = compare(shared_, batch, 0, 1, 0);
  const Vector tried = copy_of(batch.points[0]), old = copy_of(batch.points[1]);
  kind_ = Kind::noise_test;
  if (found.loss < -kDoubt * found.error) {
    shared_.chart = Chart(problem_.region, tried, tried);
    if (old == problem_.start && try_as_start(plus(tried, 0.5, plus(tried, -1, old)))) return;
  }
  if (is_exact() && shared_.chart.anchor() != problem_.start) test_noise(held_.centre, 2);
  go_on();
}

/// A small budget cannot spare the calls.
bool Staged::wants_units() const {
  if (!problem_.uses("scaling") || !problem_.frame.empty() || !problem_.region.integers().empty())
    return false;
  return !has_scaled_ && has_tested_replay_ && shared_.noise == Noise::replays &&
         problem_.budget > laps(kLapsWorthScaling) * kScalingSamples;
}

void Staged::take_units() {
  has_scaled_ = true;
  units_ = stage_->site.frame;
  held_ = trial_ = first_site();
}

std::unique_ptr<Search> make_staged(const Problem& problem, const std::string& only) {
  return std::make_unique<Staged>(problem, only);
}

}  // namespace freemessage::detail::search

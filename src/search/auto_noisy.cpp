// Which stage follows which under noise, and the races that their results must win.
#include "search/staged.hpp"

namespace freemessage::detail::search {
namespace {

// Shares of the budget. The error of the Newton steps falls with every call, so they get the most.
constexpr double kTrustShare = 1.0 / 8;
// Of what is left then: as a rule, where noise does not replay, and where a small budget has bought
// the trust region no clear gain, or its models have foretold next to nothing.
constexpr double kEvolutionShare = 1.0 / 8, kEvolutionShareIfFresh = 0.8,
                 kEvolutionShareIfStalled = 0.5, kEvolutionShareIfRough = 0.9;
/// Where noise replays, CMA-ES ends at this share of the budget even if it still gains: the Newton
/// steps gain faster.
constexpr double kLastEvolutionShare = 1.0 / 3;
constexpr int kFewestNewtonLaps = 20;  // with less, the trust region keeps the budget
constexpr int kFewestRoughLaps = 8;    // the same where the cost is rough, and CMA-ES takes over
/// Models foretell the gain of a fifth of their steps on Moré and Wild's problems, and seldom under
/// a fifteenth. On a chaotic simulator it is a thirtieth at most.
constexpr u64 kStepsForOneForetold = 20;
/// On a rough cost, CMA-ES soon widens a frame that is too small, but cannot tell one too large.
constexpr double kRoughFrame = 0.3;
/// CMA-ES can shrink to a point at the edge of a chance constraint, where no probe of the Newton
/// steps would see the chance change. So they begin with at least this share of the first steps.
constexpr double kLeastFrameAtConstraints = 0.1;
constexpr int kFewestEvolutionLaps = 50;  // it takes this long before ranks have taught anything
/// A model step takes as long as thousands of cheap evaluations. So where the budget is large, the
/// first sample is large enough that the whole budget would buy only this many laps of steps.
constexpr int kLapsOfFirstSample = 200;
constexpr int kLapsOfFirstGeneration = 8000;  // the same for CMA-ES, whose steps are cheaper

}  // namespace

void Staged::after_noisy(Kind ended) {
  if (ended == Kind::noise_test) return begin_under_noise();
  if (ended == Kind::trust_region) {
    const double width = width_after(std::exchange(trial_, stage_->site));
    shared_.objective.aversion = 1;
    if (!shared_.chart.is_near_a_mirror(trial_.centre) && trust_again(width)) return;
  }
  if (ended == Kind::cma_es) {
    trial_ = {stage_->site.centre, rounder(stage_->site.frame)};
    const double shortfall =
        kLeastFrameAtConstraints * norm(units_.numbers()) / norm(trial_.frame.numbers());
    if (shared_.criteria() > 1 && shortfall > 1) scale(trial_.frame.numbers(), shortfall);
  }
  if (ended == Kind::cma_es && stage_->population > population(doublings_ + 2))
    evolves_until_ = 0;  // noise rules
  raced_ = ended;
  const Vector& rival = ended == Kind::trust_region ? trial_.centre : stage_->site.centre;
  if (rival != held_.centre && race_samples() > 1 && left() >= 2 * race_samples() &&
      problem_.uses("races")) {
    return begin_race(rival);
  }
  // A trust region has made its own checks.
  accept(stage_->value, stage_->deviation);
  choose_under_noise();
}

/// Where the cost is flat, as it is on most samples of a hinge, CMA-ES drifts much further than
/// it need, and the way back is slow. So points part of the way to its result take part too.
void Staged::begin_race(const Vector& rival) {
  constexpr int kHalvings = 2;        // three or four gain no more
  constexpr u32 kFewestSamples = 40;  // of a race that can be shared out
  Matrix points = Matrix::of_rows({rival});
  const bool backtracks = raced_ == Kind::cma_es && shared_.noise == Noise::replays &&
                          shared_.criteria() == 1 && race_samples() >= kFewestSamples &&
                          problem_.uses("backtracking");
  for (int n = 1; n <= kHalvings && backtracks; ++n)
    points.append(plus(held_.centre, std::ldexp(1.0, -n), plus(rival, -1, held_.centre)));
  points.append(held_.centre);
  const u32 samples = 2 * race_samples() / points.rows();
  kind_ = Kind::race;
  race_ = shared_.on_fresh_samples(std::move(points), samples);
}

void Staged::take_race(const Batch& batch) {
  const int held = batch.points.rows() - 1;
  int rival = 0;
  const Matrix found = held > 1 ? shared_.measure(batch) : Matrix();
  for (int n = 1; n < held; ++n)
    rival = std::isfinite(found[n][0]) && found[n][0] <= found[rival][0] ? n : rival;
  if (rival > 0) trial_.centre = copy_of(race_.points[rival]);
  end_race(compare(shared_, batch, rival, held, kDoubt));
}

/// Noise lets some of CMA-ES's axes shrink by chance, and Newton steps are slow to notice an axis
/// that is too short. So the shape goes halfway back to that of the variables' units.
Matrix Staged::rounder(const Matrix& frame) const {
  constexpr double kRounding = 1e-16;
  const Matrix in_units = times(frame, inverse(units_));
  const Spectrum squares = spectrum(times(in_units.transposed(), in_units));
  const double longest = std::sqrt(squares.values.back());
  Vector lengths;
  for (const double each : squares.values)
    lengths.push_back(std::sqrt(longest * std::sqrt(std::max(each, kRounding * square(longest)))));
  return all_finite(lengths) ? times(squares.with_values(lengths), units_) : frame;
}

void Staged::begin_under_noise() {
  // What was found before the noise showed was found on one sample, and has yet to hold up.
  samples_ = first_sample(kLapsOfFirstSample);
  if (problem_.rows > 0) samples_ = static_cast<u32>(std::min<u64>(samples_, problem_.rows));
  trial_ = held_;
  gain_left_ = kInfinity;
  runs_ = doublings_ = 0;
  next_kind_ = Kind::cma_es;
  shared_.model_steps = affordable_model_steps(0);
  if (!may_run(Kind::trust_region) || shared_.model_steps < laps(1)) return choose_under_noise();
  // Far from the minimum a tail may be flat where the mean still slopes.
  if (shared_.objective.tail_share() < 1 && problem_.uses("mean-first"))
    shared_.objective.aversion = 0.5;
  run(Kind::trust_region, trial_, samples_, trust_yields_at());
}

/// They have the benefit of the doubt until they have taken enough steps to tell.
bool Staged::models_fit() const {
  return shared_.tried_steps <= kStepsForOneForetold * std::max<u64>(1, shared_.foretold_steps);
}

/// Whether a small budget under noise has met a cost that no quadratic fits.
bool Staged::is_rough() const {
  return is_short() && shared_.noise == Noise::replays && may_run(Kind::cma_es) && !models_fit();
}

bool Staged::is_short() const {
  return shared_.criteria() == 1 && problem_.budget < laps(kLapsOfFirstSample) * 4;
}

bool Staged::has_later_stage() const {
  return (may_run(Kind::stochastic_newton) || may_run(Kind::cma_es)) &&
         left() > laps(is_rough() ? kFewestRoughLaps : kFewestNewtonLaps);
}

u64 Staged::trust_yields_at() const {
  return has_later_stage() && samples_ > 1 ? share(kTrustShare) : problem_.budget;
}

/// In units: how wide the round begins that follows one from `began`. A region that shrank among
/// a small sample's bumps would find only the next one's, so it begins as wide as the first. If
/// it went nowhere and no model fits, it may be on a plateau, and begins wider still. Py-BOBYQA's
/// restarts do both (Cartis et al., 2019 and 2022).
double Staged::width_after(const Site& began) const {
  constexpr double kWidest = 8;  // which spans any box
  const double width = norm(began.frame.numbers()) / norm(units_.numbers());
  const double radius = norm(began.frame.numbers()) / std::sqrt(shared_.dimension());
  return (shared_.foretold_steps == 0 || !models_fit()) &&
                 distance(trial_.centre, began.centre) < radius
             ? std::min(2 * width, kWidest)
             : 1;
}

bool Staged::trust_again(double width) {
  if (has_later_stage() && (shared_.noise == Noise::fresh || shared_.spent > share(kTrustShare)))
    return false;
  if (shared_.model_steps == 0) return false;
  const u64 most =
      std::min<u64>(problem_.rows > 0 ? problem_.rows : ~0U, Shared::most_samples(shared_.lap()));
  const auto doubled = static_cast<u32>(std::min<u64>(2 * u64{samples_}, most));
  if (left() < laps(doubled) + 2 * race_samples() || (doubled == samples_ && has_later_stage()))
    return false;
  samples_ = doubled;
  const double factor = width * norm(units_.numbers()) / norm(trial_.frame.numbers());
  if (is_short() && factor > 1) {
    scale(trial_.frame.numbers(), factor);
    trial_.hessian = {};
  }
  run(Kind::trust_region, trial_, samples_, trust_yields_at());
  return true;
}

void Staged::accept(double value, double deviation) {
  held_ = raced_ == Kind::stochastic_newton ? stage_->site : trial_;
  last_ = stage_->iterate.empty() ? Vector() : shared_.chart.place(stage_->iterate);
  value_ = value;
  deviation_ = deviation;
  gain_left_ = stage_->gain_left;
}

void Staged::end_race(const Comparison& found) {
  // The average gets the benefit of the doubt, but not against the start.
  const double doubt =
      raced_ == Kind::stochastic_newton && shared_.chart.place(held_.centre) != problem_.start
          ? kDoubt
          : 0;
  bool holds = found.holds(doubt);
  if (shared_.noise == Noise::fresh) {
    // Without common noise, a few outliers can hide any loss or gain from a mean, but not from a
    // median. The old point's own noise says how much they may excuse.
    const double excused = kDoubt * found.deviation * std::sqrt(2.0 / race_samples());
    holds = found.typical_loss < -kDoubt * found.error
                ? holds || found.loss <= excused
                : holds && found.typical_loss <= kDoubt * found.error;
  }
  // The Newton steps have judged the constraints on far more samples than a race has.
  holds = holds || (raced_ == Kind::stochastic_newton && found.mends && found.loss < kInfinity);
  const double gain_left_before = gain_left_;
  if (holds) accept(found.value, std::max(stage_->deviation, 0.0));
  // A sample's minimum tends to break a constraint a little, and is a good place to go on from.
  goes_on_from_trial_ = !holds && found.loss == kInfinity && found.value < value_;
  is_stalled_ = !found.holds(-kDoubt);
  if (!holds) deviation_ = found.deviation;
  // Newton steps that gained nothing leave the earlier evidence standing. At a wall, their own
  // slopes never vanish.
  if (!holds || (raced_ == Kind::stochastic_newton && is_stalled_))
    gain_left_ = std::min(gain_left_before, stage_->gain_left);
  kind_ = Kind::over;
  choose_under_noise();
  go_on();
}

/// Returns whether CMA-ES runs. One that ends early runs again, since it may have missed rare
/// events, or other minima.
bool Staged::evolve(bool has_newton) {
  const bool is_fresh = shared_.noise == Noise::fresh;
  const bool has_failed = is_short() && is_stalled_ && raced_ == Kind::trust_region;
  const bool leaves_newton_enough =
      !is_fresh || (1 - kEvolutionShareIfFresh) * static_cast<double>(left()) >
                       static_cast<double>(laps(kFewestNewtonLaps));
  const double own = !has_newton || !leaves_newton_enough ? 1
                     : is_fresh                           ? kEvolutionShareIfFresh
                     : is_rough()                         ? kEvolutionShareIfRough
                     : has_failed                         ? kEvolutionShareIfStalled
                                                          : kEvolutionShare;
  if (runs_ == 0)
    evolves_until_ = shared_.spent + static_cast<u64>(own * static_cast<double>(left()));
  const u64 fewest = laps(is_rough() || is_fresh      ? kFewestRoughLaps
                          : has_failed || !has_newton ? kFewestNewtonLaps
                                                      : kFewestEvolutionLaps)
                     << std::min(runs_, 20);
  if (evolves_until_ <= shared_.spent + fewest && (has_newton || runs_ > 0)) return false;
  // Noise that does not replay calls for a larger population, if there is time for one.
  if (is_fresh && (runs_ > 0 || left() > laps(kFewestEvolutionLaps))) ++doublings_;
  const u32 samples = is_fresh     ? 1
                      : runs_ == 0 ? first_sample(kLapsOfFirstGeneration)
                                   : std::min(4 * stage_->samples, Shared::most_samples(64));
  Site site{held_.centre, first_site().frame};
  shared_.is_rough_and_short = is_rough();
  if (is_rough())  // but a frame within one whole number would see nothing
    scale(site.frame.numbers(), std::clamp(shared_.chart.integer_step(), kRoughFrame, 1.0));
  const bool ends_for_newton = !is_fresh && has_newton && !has_failed && !is_rough();
  run(Kind::cma_es, std::move(site), samples, evolves_until_,
      ends_for_newton ? std::max(evolves_until_, share(kLastEvolutionShare)) : problem_.budget);
  ++runs_;
  return !stage_->next.points.empty();
}

void Staged::choose_under_noise() {
  if (chart_anew(held_) && raced_ == Kind::trust_region && trust_again()) return;
  const bool has_newton = may_run(Kind::stochastic_newton);
  if (next_kind_ == Kind::cma_es && may_run(Kind::cma_es) && evolve(has_newton)) return;
  kind_ = Kind::over;
  next_kind_ = Kind::over;
  const bool has_ended = raced_ == Kind::stochastic_newton && stage_->has_settled;
  if (has_ended || !has_newton || left() < laps(2) + 2 * race_samples()) return;
  Site site = goes_on_from_trial_ ? trial_ : held_;
  if (raced_ == Kind::stochastic_newton) site.frame = units_;  // the last may have been at fault
  run(Kind::stochastic_newton, std::move(site), 1, problem_.budget);
}

}  // namespace freemessage::detail::search

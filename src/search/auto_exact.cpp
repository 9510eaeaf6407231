// Which stage follows which on an exact cost, and when they have agreed.
#include "search/staged.hpp"

namespace freemessage::detail::search {
namespace {

constexpr double kRestartSpread = 2;  // first steps around the start, which is most of a box
/// Where a trust region has not converged, CMA-ES goes on in its shape, at this size.
constexpr double kKeptFrame = 0.3;
constexpr int kLapsOfAFreshRun = 200;  // about what CMA-ES takes on bbob's unimodal costs
// The size, in first steps, and the length. A size ten times more or less does as well on bbob.
constexpr double kSecondLook = 1e-3;
constexpr int kLapsOfASecondLook = 8;
constexpr int kAgreeingRuns = 2;
/// After a trust region has converged, CMA-ES only looks for other minima, which takes a large
/// population. So it skips this many doublings, and that one run can agree for them all.
constexpr int kSkippedDoublings = 2;

}  // namespace

/// Feasible points come first, and among the others the least violation.
void Staged::keep_best(const Batch& batch) {
  const Matrix criteria = shared_.measure(batch);
  for (int n = 0; n < criteria.rows(); ++n) {
    Vector merit{
        problem_.region.integers().empty() ? 0 : problem_.region.violation(batch.points[n]),
        criteria[n][0]};
    for (int k = 1; k < criteria.columns(); ++k) merit[0] += std::max(0.0, criteria[n][k]);
    if (std::isinf(merit[1])) continue;
    if (!best_merit_.empty() && merit >= best_merit_) continue;
    best_merit_ = merit;
    best_ = copy_of(batch.points[n]);
    best_site_ = copy_of(stage_->next.points[n]);
    if (merit[0] == 0) shared_.best_value = merit[1];
  }
}

/// Returns whether there is a new chart, around the site.
bool Staged::chart_anew(Site& site) {
  if (!shared_.chart.is_near_a_mirror(site.centre)) return false;
  const Vector anchor = shared_.chart.place(site.centre);
  if (anchor == shared_.chart.anchor()) return false;
  shared_.chart = Chart(problem_.region, shared_.chart.start(), anchor);
  units_ = Matrix::identity(shared_.dimension());
  best_site_ = first_site().centre;
  held_ = trial_ = site = first_site();
  return true;
}

void Staged::after_exact(Kind ended) {
  if (ended != Kind::noise_test) judge_exact_run(ended);
  if (ended == Kind::trust_region) trial_.frame = stage_->site.frame;
  Site site{best_site_.empty() ? first_site().centre : best_site_, first_site().frame};
  if (!has_sought_rare_noise_ && ended != Kind::noise_test) {
    has_sought_rare_noise_ = true;
    return test_noise(site.centre, std::max(2U, race_samples()));
  }
  const bool has_new_chart = charts_ < shared_.dimension() && chart_anew(site);
  charts_ += has_new_chart ? 1 : 0;
  if (may_run(Kind::trust_region) && (next_kind_ == Kind::trust_region || has_new_chart)) {
    next_kind_ = Kind::cma_es;
    run(Kind::trust_region, site, 1, problem_.budget);
  } else if (wants_second_look()) {
    has_looked_again_ = true;
    scale(site.frame.numbers(), kSecondLook);
    run(Kind::trust_region, site, 1, problem_.budget, shared_.spent + laps(kLapsOfASecondLook));
  } else if (may_run(Kind::cma_es) && agreeing_ < kAgreeingRuns) {
    if (runs_ == 0 && gain_left_ == 0 && left() > laps(kLapsOfAFreshRun))
      doublings_ = kSkippedDoublings;
    // The run that takes up an unfinished point looks no further, so it need not be larger.
    const bool takes_up = runs_ == 1 && gain_left_ > 0 && doublings_ == 0;
    if (runs_ > 0 && !takes_up) ++doublings_;
    run(Kind::cma_es, site_for_evolution(site), 1, problem_.budget);
    ++runs_;
    if (stage_->next.points.empty()) kind_ = Kind::over;
  } else if (only_ == kKindNames[static_cast<int>(Kind::stochastic_newton)] &&
             next_kind_ != Kind::over) {
    next_kind_ = Kind::over;
    run(Kind::stochastic_newton, site, 1, problem_.budget);
  }
}

/// In a very narrow valley a trust region can shrink to nothing short of the minimum. A new one
/// from there soon shows that, and CMA-ES then finishes the work before it looks elsewhere.
bool Staged::wants_second_look() const {
  return may_run(Kind::trust_region) && runs_ == 0 && !has_looked_again_ && gain_left_ == 0 &&
         problem_.region.integers().empty() && left() > laps(kLapsOfAFreshRun);
}

/// A model that did not fit has left a misleading shape, often beside a bound. So the first run
/// begins afresh if there is time, and the second takes up a best point that has not converged.
/// Later runs start anywhere near the start, since they look for other minima.
Site Staged::site_for_evolution(Site best) {
  const bool is_pressed = shared_.model_steps == 0 || left() < laps(kLapsOfAFreshRun);
  const bool is_unfinished = may_run(Kind::trust_region) && gain_left_ > 0;
  if (runs_ == 0 && !is_pressed) return first_site();
  if (runs_ <= 1 && is_unfinished) {
    best.frame = trial_.frame;
    scale(best.frame.numbers(),
          kKeptFrame * std::sqrt(shared_.dimension()) / norm(best.frame.numbers()));
  } else if (runs_ > 0) {
    for (double& each : best.centre) each = kRestartSpread * (2 * shared_.random.uniform() - 1);
  }
  return best;
}

void Staged::judge_exact_run(Kind ended) {
  const double best = best_merit_.empty() ? kInfinity : best_merit_[1];
  const auto rounding_of = [&](double value) { return 1e4 * problem_.rounding * std::abs(value); };
  const double tolerance = kNegligible * std::abs(start_value_ - best) + rounding_of(best);
  const bool has_improved = !(value_ - best <= tolerance);
  const bool has_reached_it = std::abs(stage_->value - best) <= tolerance;
  if (has_improved) gain_left_ = stage_->gain_left, agreeing_ = 0;
  if (has_reached_it) gain_left_ = std::min(gain_left_, stage_->gain_left);
  // A second look is short, so whatever it gains beyond rounding may be the start of much more.
  if (ended == Kind::trust_region && has_looked_again_ &&
      value_ - best > rounding_of(start_value_) + rounding_of(best))
    gain_left_ = std::max(gain_left_, value_ - best);
  if (has_improved) held_.frame = stage_->site.frame;
  if (has_reached_it && !has_improved && ended == Kind::cma_es)
    agreeing_ += runs_ == 1 && doublings_ > 0 ? kAgreeingRuns : 1;
  if (!has_varied_ && ended == Kind::cma_es) ++agreeing_;
  value_ = best;
}

}  // namespace freemessage::detail::search

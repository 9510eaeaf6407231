// A trust region on a quadratic model of the risk of one common sample, after Powell's NEWUOA
// (2006).
//
//   s = argmin model(x + s) over |s| <= radius;   ratio = gain at x + s / the model's gain
//
// The radius grows after a good ratio and shrinks after a bad one, unless far points may be at
// fault, and then one of those is moved first. The region slowly takes the shape of the model's
// contours. Each stochastic constraint has a model too, and steps follow Fletcher's Sl1QP.
//
// The sample's minimum is not the cost's. So now and then the best point is checked on as many
// other samples, and the stage ends when those deny half of its gain.
#include "freemessage/math.hpp"
#include "search/interpolation.hpp"
#include "search/stage.hpp"
#include "search/subproblem.hpp"

namespace freemessage::detail::search {
namespace {

constexpr double kPoorRatio = 0.1, kGoodRatio = 0.7;  // Powell's
constexpr double kFar = 4, kTooFar = 10;  // radii, beyond which a point may mislead, and must go
constexpr double kShortStep = 0.02;       // radii, below which two points tell no more than one
constexpr double kReshaping = 0.2;  // the share of the way to the contours' shape that d steps go
constexpr double kOutlier = 100;    // a value is cut off this many of the model's ranges above it
// What must be left of the budget: for a check before the last, and for a round on another sample.
constexpr int kLapsWorthACheck = 4, kLapsWorthARound = 2;
constexpr int kStalledLaps = 5;
/// The gain of the last two laps stands for the gain that is left. On an exact cost, so does that
/// of the last quarter of the steps, if those are fewer.
constexpr int kTellingPart = 4, kFewestTellingSteps = 4;
/// Steps for each variable. A model that fits is done by then, and CMA-ES is the better bet.
constexpr int kPatience = 100;
/// Between two checks the region may grow this much, lest a sample with no minimum lead it away.
constexpr double kUncheckedGrowth = 16;

/// A full quadratic where that is cheap. Powell's 2 d + 1 where the system would grow too large.
int most_points(int d) {
  return std::min((d + 1) * (d + 2) / 2, std::clamp(128, 2 * d + 1, 6 * d));
}

/// The share of a quadratic's coefficients that those points settle. With less, the model's
/// contours are less to be trusted, and a point is worth keeping for longer. Below a half, bbob at
/// d = 40 gains no more.
double settled_share(int d) { return std::max(0.5, 2.0 * most_points(d) / ((d + 1) * (d + 2))); }

class TrustRegion final : public Stage {
 public:
  using Stage::Stage;

  void begin() override {
    const int d = shared_.dimension();
    base_ = site.centre;
    frame_ = site.frame;
    first_sample_ = shared_.drawn;
    // The noise test has paid for the first point, on the model's sample and on the checking one.
    const bool is_prepaid = samples == 1 && shared_.tested.rows() == 2 &&
                            shared_.drawn == shared_.problem.first_sample + 2 && norm(base_) == 0 &&
                            all_finite(shared_.tested.numbers());
    if (is_prepaid) first_sample_ -= 2;
    shared_.drawn = first_sample_ + 2 * u64{samples};
    const bool knows_curvature = !site.hessian.empty() && shared_.criteria() == 1;
    Matrix design(1, d);
    for (const double side : {1.0, -1.0}) {
      for (int i = 0; i < d && (side > 0 || !knows_curvature) && can_step(design.rows() + 1); ++i) {
        Vector s(d);
        s[i] = side;
        design.append(s);
      }
    }
    if (can_step(2)) ask(Wait::design, std::move(design));
    if (!is_prepaid || next.points.rows() < 2) return;
    next.points = {d, copy_of(next.points.numbers().subspan(d))};
    if (is_noisy()) held_ = copy_of(shared_.tested[1]);
  }

  void tell(const Batch& batch) override {
    next = {};
    if (wait_ == Wait::check || wait_ == Wait::last_check) return take_check(batch);
    if (wait_ == Wait::design) excused_ = shared_.unavoidable_failures(batch);
    Matrix values = shared_.measure(batch, excused_);
    if (values.rows() < asked_.rows()) {
      Matrix all = Matrix::of_rows({shared_.tested[0]});
      for (int j = 0; j < values.rows(); ++j) all.append(values[j]);
      values = std::move(all);
    }
    const bool has_model =
        wait_ == Wait::design ? take_design(std::move(values)) : take_point(values[0]);
    if (model_.points().empty()) return;
    note_progress();
    if (!has_model || has_converged() || (shared_.criteria() > 1 && is_stranded()))
      has_settled = true;
    if (has_settled || shared_.model_steps == 0 || steps_ > kPatience * shared_.dimension())
      return finish();
    if (is_time_to_check()) return ask_for_check(Wait::check);
    step();
  }

 private:
  enum class Wait : int { design, step, mend, check, last_check };

  [[nodiscard]] bool is_noisy() const { return shared_.noise != Noise::unseen; }
  /// The last check is paid for first.
  [[nodiscard]] bool can_step(u64 points) const {
    return can_pay((points + (is_noisy() ? 1 : 0)) * samples);
  }
  [[nodiscard]] Vector in_chart(ConstRow s) const { return plus(base_, 1, combine(s, frame_)); }
  [[nodiscard]] double merit_of(int point) const { return shared_.merit(model_.values()[point]); }
  [[nodiscard]] int best() const {
    int found = 0;
    for (int j = 1, n = model_.points().rows(); j < n; ++j)
      found = merit_of(j) < merit_of(found) ? j : found;
    return found;
  }
  [[nodiscard]] Vector radii_from(ConstRow s) const {
    Vector radii(model_.points().rows());
    for (int j = 0; j < length(radii); ++j) radii[j] = distance(model_.points()[j], s) / radius_;
    return radii;
  }
  [[nodiscard]] double far() const { return kFar / settled_share(shared_.dimension()); }
  [[nodiscard]] double size() const { return radius_ * norm(frame_.numbers()); }

  void ask(Wait what, Matrix points) {
    wait_ = what;
    asked_ = std::move(points);
    next = {{}, first_sample_, samples};
    for (int j = 0; j < asked_.rows(); ++j) next.points.append(in_chart(asked_[j]));
  }

  bool take_design(Matrix values) {
    for (int k = 0; k < values.columns(); ++k) {
      Vector finite;
      for (int j = 0; j < values.rows(); ++j) {
        if (std::isfinite(values[j][k])) finite.push_back(values[j][k]);
      }
      if (finite.empty()) return false;
      const auto [lowest, highest] = std::ranges::minmax(finite);
      for (int j = 0; j < values.rows(); ++j)
        values[j][k] =
            std::min(values[j][k], highest + (highest - lowest) + kNegligible * std::abs(highest));
    }
    checked_ = copy_of(values[0]);
    const int d = shared_.dimension();
    model_ = {asked_, std::move(values), asked_.rows() > d + 1 ? Matrix() : site.hessian,
              most_points(d)};
    checked_size_ = size();
    if (asked_.rows() <= d || !model_.refit()) return false;
    for (int k = 1; k < shared_.criteria(); ++k) {  // a first penalty, which the steps will correct
      const double balance = norm(model_.models()[0].slope) / norm(model_.models()[k].slope);
      const bool slopes = norm(model_.models()[k].slope) > kNegligible * std::abs(checked_[k]);
      shared_.multipliers[k - 1] = 0;
      if (slopes && std::isfinite(balance)) shared_.penalties[k - 1] = 2 * balance;
    }
    return true;
  }

  /// A wall, or a point with no cost, would ruin the quadratic. A high value is warning enough.
  void cut_off_outliers(Row values) const {
    for (int k = 0; k < length(values); ++k) {
      double lowest = kInfinity, highest = -kInfinity;
      for (int j = 0, n = model_.values().rows(); j < n; ++j) {
        lowest = std::min(lowest, model_.values()[j][k]);
        highest = std::max(highest, model_.values()[j][k]);
      }
      if (std::isinf(values[k]))
        values[k] = highest + kNegligible * std::abs(highest);
      else if (highest > lowest)
        values[k] = std::min(values[k], highest + kOutlier * (highest - lowest));
    }
  }

  /// A constraint that is flat, as a probability can be, has no multiplier to set its penalty by.
  /// So a point that breaks it further must not pass for a gain, whatever its objective.
  void penalise_surprises(int from, ConstRow values) {
    const ConstRow best = model_.values()[from];
    for (int k = 1; k < length(values); ++k) {
      const double rise = values[k] - std::max(0.0, best[k]);
      const double expected = model_.models()[k].at(asked_[0]) - std::max(0.0, best[k]);
      if (rise > 0 && (shared_.multipliers[k - 1] == 0 ||
                       (rise > 2 * expected && shared_.criterion(k).output.counts)))
        shared_.penalties[k - 1] =
            std::max(shared_.penalties[k - 1], 2 * (best[0] - values[0]) / rise);
    }
  }

  /// Whether all the points break a constraint alike, so that nothing shows the way back.
  [[nodiscard]] bool is_stranded() const {
    const Matrix columns = model_.values().transposed();
    for (int k = 1; k < columns.rows(); ++k) {
      if (std::ranges::min(columns[k]) > 0 &&
          std::ranges::min(columns[k]) == std::ranges::max(columns[k]))
        return true;
    }
    return false;
  }

  bool take_point(Row values) {
    ++steps_;
    shared_.model_steps -= std::min<u64>(shared_.model_steps, 1);
    ++since_refit_;
    cut_off_outliers(values);
    const int from = best();
    penalise_surprises(from, values);
    const Vector radii = radii_from(model_.points()[from]);
    const Interpolation::Candidate candidate = model_.consider(asked_[0]);
    const double gain = merit_of(from) - shared_.merit(values);
    const double stride = distance(asked_[0], model_.points()[from]) / radius_;
    int out = static_cast<int>(std::ranges::max_element(radii) - radii.begin());
    has_failed_ = false;
    if (wait_ == Wait::step) {
      const double ratio = gain / std::max(promised_, 1e-300);
      has_failed_ = !(ratio >= kPoorRatio);
      ++shared_.tried_steps;
      shared_.foretold_steps += std::abs(ratio - 1) < 1 - kGoodRatio ? 1 : 0;
      radius_ *= has_failed_ ? (radii[out] <= far() ? 0.5 : 0.8)
                             : std::max(0.5, stride * (ratio > kGoodRatio ? 2 : 1));
      if (stride < kShortStep && !(gain > 0)) return refit_if_due(true);
      out = stride < kShortStep ? from : point_to_replace(candidate, radii, from);
    }
    return refit_if_due(model_.put(out, candidate, values));
  }

  /// One that is far, or that tells little beside the new one; or none, while there is room.
  [[nodiscard]] int point_to_replace(const Interpolation::Candidate& candidate, const Vector& radii,
                                     int kept) const {
    const bool adds_something = candidate.novelty > 1e-8 * square(square(radius_));
    if (!model_.is_full() && std::ranges::max(radii) <= kTooFar && adds_something)
      return length(radii);
    int found = 0;
    double most = -1;
    for (int j = 0; j < length(radii); ++j) {
      const double away = std::max(1.0, radii[j]);
      const double worth = std::abs(candidate.lagrange_value(j)) * away * away * away;
      if (j != kept && worth > most) most = worth, found = j;
    }
    return found;
  }

  [[nodiscard]] Quadratic lagrangian() const {
    Quadratic sum = model_.models()[0];
    for (int k = 1; k < shared_.criteria(); ++k)
      sum.add(shared_.multipliers[k - 1], model_.models()[k]);
    return sum;
  }

  /// Centres the coordinates on the best point, with a radius of 1, and reshapes them. That takes
  /// O(d^3), so it waits for a share of d steps, unless the updates are about to lose digits.
  bool refit_if_due(bool is_sound) {
    constexpr double kDrift = 30;  // of the radius, up or down, and of the centre in radii
    const int d = shared_.dimension();
    const Vector centre = copy_of(model_.points()[best()]);
    if (is_sound && since_refit_ < d && radius_ < kDrift && radius_ > 1 / kDrift &&
        norm(centre) < kDrift * radius_)
      return true;
    const Quadratic model = lagrangian();
    const Spectrum contours = spectrum(model.hessian);
    const double floor = 1e-3 * std::max(-contours.values[0], contours.values.back()) +
                         norm(model.slope_at(centre)) / radius_ + 1e-300;
    Vector lengths(d), inverse_lengths(d);
    const double way = kReshaping * settled_share(d) * since_refit_ / d;
    for (int i = 0; i < d; ++i) lengths[i] = -way * fm::log(std::abs(contours.values[i]) + floor);
    const double usual = mean(lengths);
    for (int i = 0; i < d; ++i) {
      lengths[i] = radius_ * fm::exp(lengths[i] - usual);
      inverse_lengths[i] = 1 / lengths[i];
    }
    if (!all_finite(lengths) || !all_finite(inverse_lengths)) return false;
    const Matrix axes = contours.with_values(lengths);
    base_ = in_chart(centre);
    frame_ = times(axes, frame_);
    model_.change_coordinates(centre, axes, contours.with_values(inverse_lengths));
    radius_ = 1;
    since_refit_ = 0;
    return model_.refit();
  }

  void step() {
    if (!can_step(1)) return finish();
    const Vector centre = copy_of(model_.points()[best()]), radii = radii_from(centre);
    const auto farthest = std::ranges::max_element(radii);
    const bool mends = has_failed_ && *farthest > far();
    const Vector s = mends ? most_telling(static_cast<int>(farthest - radii.begin()), centre)
                           : model_step(centre);
    if (!all_finite(s)) return finish();
    ask(mends ? Wait::mend : Wait::step, Matrix::of_rows({s}));
  }

  /// For steps from the centre, in radii.
  [[nodiscard]] Quadratic in_radii(const Quadratic& model, ConstRow centre) const {
    Quadratic around{0, model.slope_at(centre), model.hessian};
    scale(around.slope, radius_);
    scale(around.hessian.numbers(), square(radius_));
    return around;
  }

  /// Where a point's Lagrange function is largest.
  [[nodiscard]] Vector most_telling(int point, const Vector& centre) const {
    const Quadratic lagrange = model_.lagrange_function(point);
    const Quadratic around = in_radii(lagrange, centre);
    const Subproblem ball(around.slope, around.hessian);
    const Vector low = plus(centre, radius_, ball.least()),
                 high = plus(centre, radius_, ball.greatest());
    return std::abs(lagrange.at(low)) > std::abs(lagrange.at(high)) ? low : high;
  }

  Vector model_step(const Vector& centre) {
    const std::vector<Quadratic>& models = model_.models();
    const Quadratic own = in_radii(models[0], centre);
    Vector s = models.size() > 1
                   ? constrained_step(centre, own.slope)
                   : plus(centre, radius_, Subproblem::least_of(own.slope, own.hessian));
    const ConstRow now = model_.values()[best()];
    Vector then = copy_of(now);
    for (size_t k = 0; k < models.size(); ++k) then[k] += models[k].at(s) - models[k].at(centre);
    promised_ = shared_.merit(now) - shared_.merit(then);
    return s;
  }

  Vector constrained_step(const Vector& centre, ConstRow slope) {
    constexpr double kLargestMultiplier = 30;  // over the one that would balance the objective
    constexpr double kInside = 1e-3;  // radii: steps aim this far inside, so that some are feasible
    const std::vector<Quadratic>& models = model_.models();
    Matrix normals;
    Vector values;
    for (size_t k = 1; k < models.size(); ++k) {
      normals.append(plus(Vector(centre.size()), radius_, models[k].slope_at(centre)));
      values.push_back(models[k].at(centre) + kInside * norm(normals[static_cast<int>(k) - 1]));
    }
    const Subproblem ball(slope, in_radii(lagrangian(), centre).hessian, normals);
    Vector s = ball.least_subject_to(values, shared_.multipliers);
    // A second-order correction, or a curved constraint would refuse every long step along it.
    for (int k = 0; k < length(values); ++k)
      values[k] += 0.5 * square(radius_) * dot(s, times(models[k + 1].hessian, s));
    Vector corrected = shared_.multipliers;
    s = ball.least_subject_to(values, corrected);
    for (int k = 0; k < length(values); ++k) {  // Powell's rule, but slower to let go
      // They enter the Hessian, which raises them in turn, so the objective's slope bounds them.
      const double most = kLargestMultiplier * norm(slope) / norm(normals[k]);
      shared_.multipliers[k] = std::fmin(shared_.multipliers[k], most);
      const double needed = 2 * shared_.multipliers[k];
      shared_.penalties[k] =
          std::max(needed, needed > 0 ? (shared_.penalties[k] + needed) / 2 : shared_.penalties[k]);
    }
    return plus(centre, radius_, s);
  }

  void note_progress() {
    const int point = best();
    history_.append(model_.values()[point]);
    value = merit_of(point);
    const int telling = std::max(kFewestTellingSteps, history_.rows() / kTellingPart);
    gain_left =
        gain_in_steps(is_noisy() ? 2 * shared_.lap() : std::min(telling, 2 * shared_.lap()));
    if (!is_noisy()) site.centre = in_chart(model_.points()[point]);
  }

  [[nodiscard]] double gain_in_steps(int steps) const {
    const int then = history_.rows() - 1 - steps;
    return then < 0 ? kInfinity : shared_.merit(history_[then]) - value;
  }
  [[nodiscard]] double gain_in_laps(int laps) const { return gain_in_steps(laps * shared_.lap()); }

  [[nodiscard]] bool has_converged() const {
    const double least = std::max(kNegligible * kNegligible, 100 * shared_.problem.rounding);
    if (std::ssize(shared_.problem.region.integers()) == shared_.dimension() &&
        size() < shared_.chart.integer_step() / 4)
      return true;
    return gain_in_laps(kStalledLaps) <= least * std::abs(value) ||
           size() < 1e-14 * (1e-3 + norm(base_));
  }

  [[nodiscard]] bool is_time_to_check() const {
    if (!can_step((is_noisy() && steps_ > 0 ? kLapsWorthACheck : 1) * shared_.lap())) return false;
    if (size() > kUncheckedGrowth * checked_size_) return true;
    // Where no noise has shown yet, checks grow rarer.
    if (!is_noisy())
      return steps_ >= 4 * checked_step_ + shared_.lap() && value < shared_.merit(checked_);
    return held_.empty() || steps_ >= checked_step_ + shared_.lap();
  }

  /// The first check is of the point where the stage began.
  void ask_for_check(Wait what) {
    wait_ = what;
    const bool is_first = is_noisy() && held_.empty();
    next = {Matrix::of_rows({is_first ? site.centre : in_chart(model_.points()[best()])}),
            first_sample_ + samples, samples};
    if (is_first && what == Wait::last_check) next.points.append(in_chart(model_.points()[best()]));
    if (!can_pay(next.evaluations())) next = {};
  }

  void take_check(const Batch& batch) {
    const bool is_first = held_.empty();
    if (is_first) excused_in_checks_ = shared_.unavoidable_failures(batch);
    const Matrix found = shared_.measure(batch, excused_in_checks_);
    const Vector own = copy_of(model_.values()[best()]), other = copy_of(found[found.rows() - 1]);
    checked_step_ = steps_;
    checked_size_ = size();
    if (!is_noisy()) {
      checked_ = own;
      if (other == own) return step();
      shared_.noise = Noise::replays;  // which the search will test
      shared_.odd_sample = first_sample_;
      return;
    }
    if (is_first) held_ = copy_of(found[0]);
    if (is_first && wait_ == Wait::check) return step();
    const double confirmed = shared_.merit(held_) - shared_.merit(other);
    const double claimed = shared_.merit(checked_) - value;
    if (confirmed >= 0) move_site(other);
    checked_ = own;
    const double difference = std::abs(other[0] - own[0]);
    deviation = std::isfinite(difference) ? difference * std::sqrt(samples / 2.0) : 0;
    has_settled = has_settled ||
                  (!(confirmed >= claimed / 2) && can_step(kLapsWorthARound * shared_.lap())) ||
                  (claimed == 0 && gain_in_laps(2) == 0);
    // Without common noise a check that denies a gain may only have been unlucky.
    gain_left = std::fmax(confirmed, shared_.noise == Noise::fresh ? claimed : 0);
    if (wait_ == Wait::last_check || has_settled) return;
    if (shared_.spent < yield_at || confirmed > difference) step();
  }

  /// The next sample should move the minimum about as far again, and d steps should cover that.
  void move_site(Vector criteria) {
    const Vector centre = in_chart(model_.points()[best()]);
    if (start_.empty()) start_ = site.centre;
    const double moved = norm(combine(plus(centre, -1, start_), inverse(frame_))) / radius_;
    const double factor =
        radius_ * (moved == 0 ? 1 : std::min(moved, std::max(1.0, moved / shared_.dimension())));
    held_ = std::move(criteria);
    if (!(factor > 0 && std::isfinite(factor))) return;
    site = {centre, frame_, model_.models()[0].hessian};
    scale(site.frame.numbers(), factor);
    scale(site.hessian.numbers(), square(factor));
  }

  void finish() {
    if (is_noisy()) return ask_for_check(Wait::last_check);
    site.frame = frame_;
    scale(site.frame.numbers(), radius_);
    site.hessian = {};
    if (has_settled && model_.points().rows() > shared_.dimension()) gain_left = 0;
  }

  void own_state(Archive& archive) override {
    archive("model", model_);
    archive("base", base_);
    archive("axes", frame_);
    archive("radius", radius_);
    archive("first_sample", first_sample_);
    archive("excused", excused_);
    archive("excused_in_checks", excused_in_checks_);
    archive("wait", wait_);
    archive("asked", asked_);
    archive("promised", promised_);
    archive("has_failed", has_failed_);
    archive("steps", steps_);
    archive("since_refit", since_refit_);
    archive("history", history_);
    archive("start", start_);
    archive("checked", checked_);
    archive("held", held_);
    archive("checked_step", checked_step_);
    archive("checked_size", checked_size_);
  }

  // The model's coordinates s mean base + s frame in the chart.
  Interpolation model_;
  Vector base_;
  Matrix frame_;
  double radius_ = 1;
  u64 first_sample_ = 0;
  u32 excused_ = 0, excused_in_checks_ = 0;

  Wait wait_ = Wait::design;
  Matrix asked_;
  double promised_ = 0;  // the model's gain for that step
  bool has_failed_ = false;
  int steps_ = 0, since_refit_ = 0;
  Matrix history_;  // the best point's criteria after each step

  Vector start_;
  Vector checked_;  // the best point's criteria at the last check, on the model's sample
  Vector held_;     // the site's, on the checking sample
  int checked_step_ = 0;
  double checked_size_ = 0;
};

}  // namespace

std::unique_ptr<Stage> make_trust_region(Shared& shared) {
  return std::make_unique<TrustRegion>(shared);
}

}  // namespace freemessage::detail::search

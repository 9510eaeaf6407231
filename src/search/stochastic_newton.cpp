// Averaged stochastic steps in a learned metric: Kiefer and Wolfowitz's differences (1952), along
// axes that are reshaped until the objective curves alike along each, as in Spall's second-order
// method (2000), with Polyak and Ruppert's averaging.
//
//   slope_i = (f(x + a_i) - f(x - a_i)) / 2      curvature_i = f(x + a_i) + f(x - a_i) - 2 f(x)
//   x <- x - gain sum slope_i a_i / mean curvature
//
// It uses each sample once and without bias, so it gives the last digits. Once the metric is known,
// most steps probe one side only, which buys twice the samples. Stochastic constraints enter
// through their multipliers, and each step is corrected to meet their running estimates.
#include <numeric>

#include "freemessage/math.hpp"
#include "search/averages.hpp"
#include "search/curvature.hpp"
#include "search/moving_frame.hpp"
#include "search/pool.hpp"
#include "search/stage.hpp"

namespace freemessage::detail::search {
namespace {

constexpr double kPooled = 0.25;      // the share of the costs so far that stands for the present
constexpr double kFewestSteps = 150;  // that it takes to learn a metric and go some way in it
constexpr double kLargestGain = 0.5;
constexpr double kLongestStep = 10;      // in axes. Cutting biases the steps, so it must be rare.
constexpr double kLearningShare = 0.35;  // of the stage, in which every step probes both sides
constexpr int kBothSidesEvery = 8;       // steps, after that
/// For each axis: how many single samples' slopes the frame carries.
constexpr int kSampledSlopes = 2;
constexpr double kLongStep = 2;  // in axes. The next batch checks that such a step went downhill.
/// A chain has run away if this many batches in a row lie this many times the first one's size
/// above it. One alone may only have met a rare cost.
constexpr int kMostAstray = 3;
constexpr double kFarAbove = 10;
constexpr double kBoldness = 0.5;  // how fast the gain grows while the slopes keep their direction

// These were chosen on the convex problems of seeds 0 to 299, the tables of docs/methods.md and the
// awkward costs of the tests. Halving or doubling any of them changes the mean gap by little.
constexpr int kLongestPeriod = 4;     // turns of the frame, from one that takes O(d^3) to the next
constexpr double kEarlyDoubt = 0.5;   // standard errors of a cosine that count as chance, at first
constexpr double kClearlyUphill = 2;  // deviations of the cost. Less would drop its rare events.
constexpr double kJolt = 0.5;         // in axes: how far the jolts make the iterate wander
constexpr double kUnresolved = 0.1;   // of one sample's worth of a batch's mean
constexpr double kRoughErrors = 1.5;  // standard errors of the curvature, at first ...
constexpr double kNarrowing = 0.7;    // ... and then times this power of the share that is left
constexpr double kMarginErrors = 2;   // by which it aims inside a constraint
constexpr double kShortestIntegerProbe = 0.5;  // a shorter one would seldom change the rounding

class StochasticNewton final : public Stage {
 public:
  using Stage::Stage;

  void begin() override {
    const int d = shared_.dimension();
    began_at_ = shared_.spent;
    shared_.chart.bring_back(site.centre, site.frame);
    iterate = safe_ = site.centre;
    frame_ = {site.frame, first_sampled() + kSampledSlopes * d};
    pools_.resize(shared_.criteria());
    means_ = levels_ = Vector(shared_.criteria());
    // Steps and batches both grow as the root of the budget.
    const double total = static_cast<double>(until - std::min(until, began_at_)) / shared_.lap();
    samples = std::min(
        2 * static_cast<u32>(std::max(
                1.0, std::round(std::min(std::sqrt(total / d), total / kFewestSteps) / 2))),
        Shared::most_samples(shared_.lap()) / 2 * 2);
    // A short run has far to go for its length, and holds its gain for longer.
    hold_ = std::clamp(kFewestSteps / std::sqrt(total * d), 1.0, 2.0);
    // A gain of 1 / sqrt(d n) for each of n samples is stable even if each curves in one direction.
    // Under a CVaR only the tail's samples count. The root of their share would leave too little
    // way to travel, and the fourth root gave the least gaps.
    usual_gain_ =
        samples * std::sqrt(std::sqrt(shared_.objective.tail_share()) / (d * std::max(total, 1.0)));
    pools_[0] = Pool(/*measures_rarity=*/has_steps_to_spare());
    probe();
  }

  void tell(const Batch& batch) override {
    next = {};
    const std::vector<int> usable = usable_samples(batch);
    std::vector<Differences> found;
    for (int k = 0; k < shared_.criteria() && usable.size() >= 2; ++k)
      found.push_back(differences(batch, usable, k));
    const bool is_sound = !found.empty() && all_finite(found[0].slopes.numbers()) &&
                          all_finite(found[0].curvatures.numbers());
    astray_ = is_sound && found[0].value > ceiling_ ? astray_ + 1 : 0;
    if (astray_ >= kMostAstray) {
      iterate = safe_ = site.centre;
      checks_step_ = false;
      ceiling_ = kInfinity;  // to be measured again, since one batch may have missed rare costs
      resize(0.25);
    } else if (is_sound && is_stranded(found)) {
      // From the start it can only look wider. After a step it can go back.
      const double factor = std::exchange(iterate, safe_) == safe_ ? 2 : 0.5;
      checks_step_ = false;
      if (norm(frame_.axis(0)) < 1 / kNegligible) resize(factor);
    } else if (is_sound && !(checks_step_ && went_uphill(found))) {
      if (!is_one_sided()) note_sampled_slopes(batch, usable);
      move(found);
    } else if (shared_.problem.on_nan != OnNan::skip || usable.size() >= 2) {
      iterate = safe_;
      checks_step_ = false;
      resize(0.5);
    }
    probe();
  }

 private:
  enum Slopes : int { kRecent, kLongRun, kFirstConstraint };  // that the frame carries

  [[nodiscard]] int first_sampled() const { return kFirstConstraint + shared_.criteria() - 1; }
  [[nodiscard]] double progress() const {
    return static_cast<double>(shared_.spent - began_at_) / static_cast<double>(until - began_at_);
  }
  [[nodiscard]] bool is_one_sided() const { return !sides_.empty(); }

  /// A minimum on a mirror is a kink, at which the steps stall. So they end while there is time to
  /// begin again, if a chart from here would have a crease in its place.
  [[nodiscard]] bool wants_another_chart() const {
    constexpr double kEarliest = 0.2, kLatest = 0.5;  // of the stage: the average must have settled
    constexpr int kLooksEvery = 10;                   // steps, since a chart takes O(d^3)
    const Chart& chart = shared_.chart;
    if (shared_.noise == Noise::unseen || steps_ % kLooksEvery != 0 || progress() < kEarliest ||
        progress() > kLatest || !chart.is_near_a_mirror(site.centre))
      return false;
    return !Chart(shared_.problem.region, chart.start(), chart.place(site.centre))
                .is_near_a_mirror(Vector(shared_.dimension()));
  }

  void probe() {
    const int d = shared_.dimension();
    if (!can_pay(u64{samples} * shared_.lap())) return finish();
    if (wants_another_chart()) return give_way();
    ++steps_;
    make_room_for_rare_outputs();
    // A batch that seldom holds a rare cost is thrown far by the one that does.
    if (samples < pools_[0].rarity() && has_steps_to_spare()) samples *= 2;
    sides_.clear();
    if (progress() > kLearningShare && !curvature_.is_rough() && !checks_step_ &&
        steps_ % kBothSidesEvery != 0 && shared_.problem.uses("one-sided-probes")) {
      sides_.resize(d);
      shared_.random.fill_with_signs(sides_);
    } else {
      shared_.chart.confine(frame_.rows());
      turn_frame();
    }
    Matrix points(is_one_sided() ? d + 1 : 2 * d + 2, d);
    for (int n = 0; n < points.rows(); ++n) std::ranges::copy(iterate, points[n].begin());
    for (int i = 0; i < d; ++i) {
      add_to(points[1 + i], is_one_sided() ? sides_[i] : 1, frame_.axis(i));
      if (!is_one_sided()) add_to(points[1 + d + i], -1, frame_.axis(i));
    }
    if (checks_step_)
      std::ranges::copy(safe_, points[2 * d + 1].begin());
    else if (!is_one_sided())
      add_to(points[2 * d + 1], 0.5, frame_.axis(turns_ / 2 % d));
    if (!all_finite(points.numbers())) return give_way();
    next = shared_.on_fresh_samples(std::move(points), is_one_sided() ? 2 * samples : samples);
    // Rounding at a random offset makes the mean cost continuous in the integer coordinates.
    if (!shared_.problem.region.integers().empty()) rounding_offset = shared_.random.uniform();
  }

  void turn_frame() {
    const int d = shared_.dimension();
    const int period = std::clamp(d / 3, 2, kLongestPeriod);
    if (turns_++ % period != 0) return frame_.mix(shared_.random);
    if (turns_ / period % 2 == 1) return frame_.decorrelate(first_sampled());
    frame_.straighten();
    // An axis along which nothing changes may not stretch beyond the way travelled.
    double shortest = kInfinity;
    for (int i = 0; i < d; ++i) shortest = std::min(shortest, norm(frame_.axis(i)));
    const double longest =
        std::min(std::max(1 + norm(iterate), shortest), 1 / kNegligible * (1 + norm(iterate)));
    for (int i = 0; i < d; ++i) {
      const double size = norm(frame_.axis(i));
      frame_.stretch(i, std::max(std::min(size, longest),
                                 kShortestIntegerProbe * shared_.chart.integer_step()) /
                            size);
    }
  }

  /// Those with a cost at every point. There are none if the points are at fault.
  [[nodiscard]] std::vector<int> usable_samples(const Batch& batch) const {
    std::vector<int> usable(batch.samples);
    std::iota(usable.begin(), usable.end(), 0);
    if (all_finite(batch.values)) return usable;
    usable.clear();
    for (u32 n = 0; n < batch.samples; ++n) {
      size_t failures = 0;
      for (size_t at = n; at < batch.values.size(); at += batch.samples)
        failures += std::isfinite(batch.values[at]) ? 0 : 1;
      if (failures == 0) usable.push_back(static_cast<int>(n));
      if (failures > 0 && std::cmp_less(failures, batch.points.rows()) &&
          shared_.problem.on_nan != OnNan::skip)
        return {};
    }
    return usable;
  }

  Differences differences(const Batch& batch, const std::vector<int>& usable, int k) {
    const int d = shared_.dimension(), count = static_cast<int>(usable.size()) / 2 * 2;
    const Criterion& criterion = shared_.criterion(k);
    Matrix costs(batch.points.rows(), count);
    for (int point = 0; point < costs.rows(); ++point) {
      if (usable.size() == batch.samples) {
        criterion.copy_costs(batch, point, costs[point]);
        continue;
      }
      const Vector all = criterion.costs(batch, point);
      for (int n = 0; n < count; ++n) costs[point][n] = all[usable[n]];
    }
    const Risks risks = pools_[k].risks(criterion, std::move(costs),
                                        shared_.problem.uses("pooled-risk") ? kPooled : 0);
    Differences found{Matrix(2, d), Matrix(2, d), Vector(2),
                      (risks.exact[0][0] + risks.exact[1][0]) / 2};
    for (int half = 0; half < 2; ++half) {
      const ConstRow risk = risks.exact[half], smooth = risks.rounded[half];
      for (int i = 0; i < d; ++i) {
        if (is_one_sided()) {
          found.slopes[half][i] =
              sides_[i] * (risk[1 + i] - risk[0] - (k == 0 ? curvature_.usual() / 2 : 0));
        } else {
          found.slopes[half][i] = (risk[1 + i] - risk[1 + d + i]) / 2;
          found.curvatures[half][i] = smooth[1 + i] - smooth[0] + (smooth[1 + d + i] - smooth[0]);
        }
      }
      const int i = turns_ / 2 % d;
      if (checks_step_)
        found.misses[half] = risk[2 * d + 1] - risk[0];
      else if (!is_one_sided())
        found.misses[half] = smooth[2 * d + 1] - smooth[0] -
                             (smooth[1 + i] - smooth[1 + d + i]) / 4 -
                             found.curvatures[half][i] / 8;
    }
    return found;
  }

  /// Whether every sample breaks a constraint, and no probe shows the way back.
  [[nodiscard]] bool is_stranded(const std::vector<Differences>& found) const {
    for (int k = 1; k < shared_.criteria(); ++k) {
      const bool is_broken =
          found[k].value > kMarginErrors * pools_[k].deviation() / std::sqrt(samples);
      if (is_broken && norm(found[k].slopes.numbers()) == 0) return true;
    }
    return false;
  }

  /// Whether batches of twice the size would leave enough steps to learn a metric and travel in it.
  [[nodiscard]] bool has_steps_to_spare() const {
    constexpr u64 kStepsForAVariable = 50;  // with half as many, lopsided costs end further off
    return shared_.criteria() == 1 && 2 * samples <= Shared::most_samples(shared_.lap()) &&
           can_pay(kStepsForAVariable * shared_.dimension() * 2 * samples * shared_.lap());
  }

  /// A constraint such as a service level hangs on few of the samples, and a batch without them
  /// shows no slope. So the batch grows to hold some, while enough steps are left.
  void make_room_for_rare_outputs() {
    constexpr double kInEachBatch = 4;
    constexpr u64 kFewestStepsLeft = 25;
    double rarity = 0;
    for (int k = 1; k < shared_.criteria(); ++k) rarity = std::max(rarity, pools_[k].rarity());
    const u32 doubled = 2 * samples;
    if (samples >= kInEachBatch * rarity || doubled > Shared::most_samples(shared_.lap()) ||
        !can_pay(kFewestStepsLeft * doubled * shared_.lap()))
      return;
    samples = doubled;
    usual_gain_ *= 2;
  }

  [[nodiscard]] bool went_uphill(const std::vector<Differences>& found) const {
    Vector falls = found[0].misses;
    for (int k = 1; k < shared_.criteria(); ++k) {
      if (mean(found[k].misses) > 0 && found[k].value + mean(found[k].misses) > 0)
        return false;  // towards feasibility
      add_to(falls, shared_.multipliers[k - 1], found[k].misses);
    }
    return mean(falls) <
           -kClearlyUphill * deviation;  // a step that noise made is often a little uphill
  }

  /// Each sample's own slopes show the flat directions, even where kinks hide the curvature. A
  /// sample that slopes nowhere, as most do under a hinge, shows nothing.
  void note_sampled_slopes(const Batch& batch, const std::vector<int>& usable) {
    const int d = shared_.dimension(), room = kSampledSlopes * d;
    steepness_ = {Vector(d), Vector(usable.size())};
    Matrix slopes(d, static_cast<int>(usable.size()));
    for (int i = 0; i < d; ++i) {
      const ConstRow ahead = batch.values_of(1 + i, 0), behind = batch.values_of(1 + d + i, 0);
      const Row own = slopes[i];
      for (size_t n = 0; n < own.size(); ++n) own[n] = ahead[usable[n]] - behind[usable[n]];
      for (size_t n = 0; n < own.size(); ++n) steepness_.of_samples[n] += square(own[n]);
      steepness_.of_axes[i] = dot(own, own);
    }
    int taken = 0;
    for (size_t n = 0; n < usable.size() && taken < room; ++n) {
      if (steepness_.of_samples[n] == 0) continue;
      for (int i = 0; i < d; ++i) frame_.rows()[i].last(room)[sampled_] = slopes[i][n];
      sampled_ = (sampled_ + 1) % room, ++taken;
    }
  }

  void move(const std::vector<Differences>& found) {
    const double left = std::max(1 - progress(), 1.0 / (steps_ + 1));
    Differences lagrangian = found[0];
    deviation = pools_[0].deviation();
    double spread = deviation, stiffness = 0;
    track_levels(found);
    for (int k = 1; k < shared_.criteria(); ++k) {
      const double multiplier = shared_.multipliers[k - 1];
      const double steepness = norm(frame_.slopes(kFirstConstraint + k - 1));
      lagrangian.add(multiplier, found[k]);
      spread += multiplier * pools_[k].deviation();
      // Where objective and constraint are both linear, only this keeps the probes near.
      stiffness += multiplier * steepness * std::fmin(steepness / pools_[k].deviation(), 1) /
                   shared_.dimension();
    }
    deviation = spread;
    if (!is_one_sided()) curvature_.learn(lagrangian, !checks_step_);
    const double curvature = curvature_.usual() + stiffness + 1e-300;
    const Vector slopes = mean_of_halves(lagrangian.slopes);
    const double fading = std::min(1.0, hold_ * left), gain = choose_gain(slopes) * fading;
    Vector step = plus(Vector(slopes.size()), -gain / curvature, slopes);
    if (!std::isfinite(norm(step)))
      step = plus(Vector(slopes.size()), -kLongestStep / norm(slopes), slopes);
    // A constraint's slopes hold no further than the probes reach.
    scale(step, 1 / std::max(1.0, norm(step) / (shared_.criteria() > 1 ? 1 : kLongestStep)));
    if (shared_.criteria() > 1)
      meet_constraints(step, mean_of_halves(found[0].slopes),
                       std::min(gain / curvature, 1 / norm(slopes)));
    checks_step_ = norm(step) > kLongStep;
    if (!all_finite(step)) return;
    safe_ = iterate;
    if (progress() < kLearningShare && norm(slopes) > 0 && !curvature_.is_rough() &&
        shared_.criteria() == 1) {
      // On a saddle, such as the crease of a bound that should be left, the slopes are all 0.
      Vector jolt(step.size());
      shared_.random.fill_with_normals(jolt);
      add_to(iterate, kJolt * std::sqrt(gain / length(jolt)), frame_.along(jolt));
    }
    add_to(iterate, 1, frame_.along(step));
    shared_.chart.bring_back(iterate, frame_.rows());
    // Under constraints the objective may have to rise.
    if (std::isinf(ceiling_) && shared_.criteria() == 1)
      ceiling_ = value + kFarAbove * (deviation + std::abs(value) + curvature);
    if (astray_ == 0) average(found, slopes, curvature);
    if (!is_one_sided())
      reshape(lagrangian, norm(step), kUnresolved * spread / samples * left * left, curvature,
              fading);
  }

  /// Far from the minimum, slopes point the same way step after step, and the gain can be larger.
  double choose_gain(const Vector& slopes) {
    const Vector recent = frame_.slopes(kRecent);
    const double cosine = dot(slopes, recent) / (norm(slopes) * norm(recent));
    if (std::isfinite(cosine))
      boost_ *= fm::exp(kBoldness * (cosine - (progress() < kLearningShare ? kEarlyDoubt : 1) /
                                                  std::sqrt(length(slopes))));
    boost_ = std::clamp(boost_, 1.0, std::max(1.0, kLargestGain / usual_gain_));
    frame_.blend_slopes(kRecent, 0.5, slopes);
    return std::min(usual_gain_ * boost_ * (is_one_sided() ? 2 : 1), kLargestGain);
  }

  /// Running means of each criterion and of the constraints' slopes, over the latest steps.
  void track_levels(const std::vector<Differences>& found) {
    const double rate = 3.0 / (++moves_ + 2);
    for (int k = 0; k < shared_.criteria(); ++k) {
      levels_[k] += rate * (found[k].value - levels_[k]);
      if (k > 0)
        frame_.blend_slopes(kFirstConstraint + k - 1, std::sqrt(rate / 2 + rate * rate / 2),
                            mean_of_halves(found[k].slopes));
    }
    value = levels_[0];
  }

  /// Projects the step on the linearised constraints, by Hildreth's method. What that adds to each
  /// multiplier, or takes from it, corrects the multiplier's running mean.
  void meet_constraints(Vector& step, const Vector& objective_slopes, double step_per_slope) {
    constexpr int kSweeps = 10;
    constexpr double kLongestCorrection = 2;  // in axes: the slopes hold no further
    const int count = shared_.criteria() - 1;
    Vector pushes(count);
    for (int sweep = 0; sweep < (count > 1 ? kSweeps : 1); ++sweep) {
      for (int k = 0; k < count; ++k) {
        const Vector normal = frame_.slopes(kFirstConstraint + k);
        const double steepness = norm(normal);
        if (!(steepness > 0)) continue;
        // It aims a little inside, so that most answers meet the constraint.
        const double excess =
            std::min(levels_[k + 1] + margin(k + 1), kLongestCorrection * steepness) +
            dot(normal, step);
        const double push = std::max(pushes[k] + excess / square(steepness),
                                     -shared_.multipliers[k] * step_per_slope);
        add_to(step, pushes[k] - push, normal);
        pushes[k] = push;
      }
    }
    for (int k = 0; k < count; ++k) {
      const Vector normal = frame_.slopes(kFirstConstraint + k);
      levels_[k + 1] += dot(normal, step);
      double& multiplier = shared_.multipliers[k];
      const double most = std::max(multiplier, norm(objective_slopes) / norm(normal));
      const double change = std::clamp(pushes[k] / step_per_slope, -multiplier, most);
      if (std::isfinite(change))
        multiplier = std::min(multiplier + change / std::sqrt(moves_ + 1.0),
                              1e3 * norm(objective_slopes) / norm(normal) + multiplier / 2);
    }
  }

  void average(const std::vector<Differences>& found, const Vector& slopes, double curvature) {
    // The new iterate has yet to show that it has not run away, so the one before it is averaged.
    const double share = averages_.add(safe_, progress(), is_one_sided() ? 2 : 1);
    site.centre = averages_.late();
    for (int k = 0; k < shared_.criteria(); ++k) means_[k] += share * (found[k].value - means_[k]);
    frame_.blend_slopes(kLongRun, share, slopes);
    gain_left = square(norm(frame_.slopes(kLongRun))) / (2 * curvature);
  }

  /// In axes: what it takes to change a binding constraint by one batch's standard error. Narrower
  /// probes of a probability would seldom see it change at all.
  [[nodiscard]] double width_for_constraints() const {
    double widest = 0;
    for (int k = 1; k < shared_.criteria(); ++k) {
      const double error = pools_[k].deviation() / std::sqrt(samples);
      if (shared_.multipliers[k - 1] > 0)
        widest = std::fmax(widest, error / norm(frame_.slopes(kFirstConstraint + k - 1)));
    }
    return widest;
  }

  /// Probes are as narrow as may be, since width is bias. But they cover the step; they span what a
  /// batch cannot resolve, so as to meet jumps; and on a rough cost they widen until the curvature
  /// is two of its standard errors. The shape's changes fade as the gain does: an axis that chance
  /// stretched late would throw the iterate further than the last steps could bring it back.
  void reshape(const Differences& found, double stride, double unresolved, double curvature,
               double fading) {
    const bool widens = curvature_.is_rough() && shared_.problem.uses("wide-probes");
    const double wanted = std::max(
        {unresolved,
         widens ? kRoughErrors * curvature_.error() * fm::pow(1.001 - progress(), kNarrowing) : 0,
         100 * shared_.problem.rounding * std::abs(value)});
    const bool is_flat =
        norm(mean_of_halves(found.curvatures)) == 0 && curvature <= curvature_.usual() + 1e-300;
    const double growth = curvature_.growth_towards(
        is_flat ? kInfinity
                : std::max({stride, std::sqrt(wanted / curvature), width_for_constraints()}));
    const Vector factors = curvature_.evening(found, steepness_, curvature);
    for (int i = 0; i < shared_.dimension(); ++i)
      frame_.stretch(i, growth * fm::pow(factors[i], fading));
    curvature_.follow_axes(growth);
  }

  void resize(double factor) {
    for (int i = 0; i < shared_.dimension(); ++i) frame_.stretch(i, factor);
    curvature_.follow_axes(factor);
  }

  [[nodiscard]] double margin(int k) const {
    return kMarginErrors * pools_[k].deviation() /
           std::sqrt(static_cast<double>(shared_.spent - began_at_) / shared_.lap());
  }

  void finish() {
    // The iterates have followed noisy estimates. Their mean costs say better where the average is.
    for (int k = 1; k < shared_.criteria() && moves_ > 0; ++k) {
      const Vector normal = frame_.slopes(kFirstConstraint + k - 1);
      const double axes = std::min((means_[k] + margin(k)) / norm(normal), kLongestStep);
      if (axes > 0 && norm(normal) > 0)
        add_to(site.centre, -axes / norm(normal), frame_.along(normal));
    }
    site.frame = frame_.axes();
    if (shared_.criteria() == 1 && !averages_.empty()) site.centre = averages_.best(site.frame);
    site.hessian = {};
    has_settled = true;
  }

  /// Leaves the rest of the budget to a new run of steps, unless that would fail as this has.
  void give_way() {
    finish();
    has_settled = moves_ == 0;
  }

  void own_state(Archive& archive) override {
    archive("safe", safe_);
    archive("axes", frame_);
    archive("pools", pools_);
    archive("means", means_);
    archive("levels", levels_);
    archive("checks_step", checks_step_);
    archive("sampled", sampled_);
    archive("sides", sides_);
    archive("began_at", began_at_);
    archive("steps", steps_);
    archive("moves", moves_);
    archive("turns", turns_);
    archive("usual_gain", usual_gain_);
    archive("hold", hold_);
    archive("ceiling", ceiling_);
    archive("astray", astray_);
    archive("boost", boost_);
    archive("averages", averages_);
    curvature_.state(archive);
  }

  Vector safe_;  // the iterate before
  MovingFrame frame_;
  std::vector<Pool> pools_;     // for each criterion
  Vector levels_;               // their running estimates at x
  Vector means_;                // and their means, with the weights of the average
  Vector sides_;                // +1 or -1 for each axis, in a one-sided step
  Steepness steepness_;         // in the last batch
  double ceiling_ = kInfinity;  // far above the objective in the first steps
  int astray_ = 0;              // batches in a row that lay above it
  bool checks_step_ = false;
  int sampled_ = 0;  // the place of the oldest sampled slopes
  u64 began_at_ = 0;
  int steps_ = 0, moves_ = 0, turns_ = 0;
  double usual_gain_ = 0, boost_ = 1, hold_ = 1;
  Averages averages_;
  Curvature curvature_;
};

}  // namespace

std::unique_ptr<Stage> make_stochastic_newton(Shared& shared) {
  return std::make_unique<StochasticNewton>(shared);
}

}  // namespace freemessage::detail::search

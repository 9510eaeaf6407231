// Which stage runs when. docs/auto.md has the same in words.
//
//   exact cost        trust region -> CMA-ES with doubling populations, until two runs agree
//   noise that        trust regions on doubling samples -> CMA-ES -> stochastic Newton steps
//     replays
//   noise that        one trust region -> CMA-ES with a growing population
//     does not          -> stochastic Newton steps
//
// On an exact cost the answer is the best point seen. Under noise, a stage's result replaces the
// answer only if it holds up against it on a fresh common sample.
#include "search/auto.hpp"

#include "freemessage/math.hpp"
#include "search/lattice.hpp"
#include "search/race.hpp"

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
constexpr double kRaceShare = 1.0 / 100;  // for each of the two points

constexpr int kFewestNewtonLaps = 20;  // with less, the trust region keeps the budget
constexpr int kFewestRoughLaps = 8;    // the same where the cost is rough, and CMA-ES takes over
/// Models foretell the gain of a fifth of their steps on Moré and Wild's problems, and seldom under
/// a fifteenth. On a chaotic simulator it is a thirtieth at most.
constexpr u64 kStepsForOneForetold = 20;
/// On a rough cost, CMA-ES soon widens a frame that is too small, but cannot tell one too large.
constexpr double kRoughFrame = 0.3;
constexpr int kFewestEvolutionLaps = 50;  // it takes this long before ranks have taught anything
/// A model step takes as long as thousands of cheap evaluations. So where the budget is large, the
/// first sample is large enough that the whole budget would buy only this many laps of steps.
constexpr int kLapsOfFirstSample = 200;
constexpr int kLapsOfFirstGeneration = 8000;  // the same for CMA-ES, whose steps are cheaper
constexpr u64 kLargestFirstSample = 1024;     // so that a run that is cut short has got somewhere
constexpr u32 kScalingSamples = 16;
constexpr int kLapsWorthScaling = 100;  // for each of those samples
constexpr double kRestartSpread = 2;    // first steps around the start, which is most of a box
/// Where a trust region has not converged, CMA-ES goes on in its shape, at this size.
constexpr double kKeptFrame = 0.3;
/// A warm start keeps the frame's shape, but its cost may have changed. From this size, four
/// doublings bring back a first step.
constexpr double kLeastWarmFrame = 1.0 / 16;
constexpr int kLapsOfAFreshRun = 200;  // about what CMA-ES takes on bbob's unimodal costs
// The size, in first steps, and the length. A size ten times more or less does as well on bbob.
constexpr double kSecondLook = 1e-3;
constexpr int kLapsOfASecondLook = 8;
// See `affordable_model_steps`.
constexpr int kPlentyOfLaps = 300, kEvaluationsForAModelStep = 500, kFewestExactLaps = 10;
constexpr double kDoubt = 3;  // standard errors by which an average must be worse, to be refused
constexpr int kAgreeingRuns = 2;
/// After a trust region has converged, CMA-ES only looks for other minima, which takes a large
/// population. So it skips this many doublings, and that one run can agree for them all.
constexpr int kSkippedDoublings = 2;
/// The objective has converged if it could still fall by no more than this share of its fall so
/// far, or by nothing notable beside the noise.
constexpr double kShareOfProgress = 1e-4;

enum class Kind : int {
  noise_test,
  trust_region,
  cma_es,
  stochastic_newton,
  scaling,
  race,
  middle,
  over
};
constexpr const char* kKindNames[] = {"", "trust-region", "cma-es", "stochastic-newton"};

class Staged final : public Search {
 public:
  Staged(const Problem& problem, std::string only)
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

  [[nodiscard]] Batch ask() const override {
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

  void tell(const Batch& batch) override {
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

  [[nodiscard]] Vector answer() const override {
    if (is_exact()) return best_;
    const bool averages = kind_ == Kind::stochastic_newton ||
                          (kind_ == Kind::race && raced_ == Kind::stochastic_newton);
    // A trust region checks its site on a second sample as it goes.
    return shared_.chart.place(averages || (kind_ == Kind::trust_region && raced_ == Kind::over)
                                   ? stage_->site.centre
                                   : held_.centre);
  }

  [[nodiscard]] Report report() const override {
    Report report{.multipliers = shared_.multipliers, .is_exact = is_exact()};
    if (!last_.empty()) report.last = shared_.chart.place(last_);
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

  void state(Archive& archive) override {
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
    archive("skipped", skipped_);
    archive("agreeing", agreeing_);
    archive("charts", charts_);
    archive("spent_by", spent_by_);
  }

 private:
  [[nodiscard]] bool is_exact() const { return shared_.noise == Noise::unseen; }
  [[nodiscard]] u64 share(double of_budget) const {
    return static_cast<u64>(of_budget * static_cast<double>(problem_.budget));
  }
  [[nodiscard]] u64 left() const { return problem_.budget - shared_.spent; }
  [[nodiscard]] u64 laps(u64 count) const { return count * shared_.lap(); }
  [[nodiscard]] u32 race_samples() const {
    return static_cast<u32>(std::clamp<u64>(share(kRaceShare), 1, Shared::most_samples(2)));
  }
  [[nodiscard]] bool may_run(Kind kind) const {
    const char* name = kKindNames[static_cast<int>(kind)];
    return only_.empty() ? problem_.uses(name) : only_ == name;
  }
  /// Hansen's default. Each further run doubles it, as in IPOP-CMA-ES (Auger and Hansen, 2005).
  [[nodiscard]] int usual_population() const {
    return 4 + static_cast<int>(3 * fm::log(shared_.dimension()));
  }
  /// A model step takes as long as about 500 d evaluations of a cheap compiled cost. Where those
  /// are plenty, the steps are held to a few times the evaluations' own time.
  [[nodiscard]] u64 affordable_model_steps(int fewest_laps) const {
    if (!problem_.is_cheap || !only_.empty() || problem_.budget < laps(kPlentyOfLaps))
      return problem_.budget;
    constexpr u64 kStepsInAMillisecond = 3000;  // over d^2: nobody misses that time
    const u64 d = std::max(1, shared_.dimension());
    return std::max({laps(fewest_laps), kStepsInAMillisecond / (d * d),
                     problem_.budget / (kEvaluationsForAModelStep * d)});
  }
  /// The size with which the whole budget would buy so many laps.
  [[nodiscard]] u32 first_sample(int count) const {
    return static_cast<u32>(std::clamp<u64>(problem_.budget / laps(count), 1, kLargestFirstSample));
  }
  [[nodiscard]] Vector frame_to_hand_on() const {
    Vector frame = shared_.chart.in_units_of_x(held_.frame);
    if (frame.empty()) return frame;
    double longest = 0;
    for (int i = 0; i < held_.frame.rows(); ++i)
      longest = std::max(longest, norm(held_.frame[i].first(held_.frame.rows())));
    if (!(longest > 0)) return {};
    scale(frame, std::max(1.0, kLeastWarmFrame / longest));
    return frame;
  }
  [[nodiscard]] Site first_site() const { return {Vector(shared_.dimension()), units_}; }

  std::unique_ptr<Stage> make_stage(Kind kind) {
    if (kind == Kind::trust_region) return make_trust_region(shared_);
    if (kind == Kind::scaling) return make_scaling(shared_);
    if (kind == Kind::cma_es) return make_cma_es(shared_);
    return kind == Kind::noise_test ? make_noise_test(shared_) : make_stochastic_newton(shared_);
  }

  /// Under noise a stage leaves enough for its race.
  void run(Kind kind, Site site, u32 samples, u64 yield_at) {
    kind_ = kind;
    stage_ = make_stage(kind);
    stage_->site = std::move(site);
    stage_->samples = samples;
    stage_->population = usual_population() << std::min(runs_ + skipped_, 12);
    const bool races = !is_exact() && kind != Kind::noise_test && race_samples() > 1;
    stage_->until = problem_.budget - (races ? 2 * race_samples() : 0);
    stage_->yield_at = yield_at;
    stage_->begin();
  }

  void test_noise(Vector point, u32 samples) {
    run(Kind::noise_test, {std::move(point), {}}, samples, 0);
  }

  void go_on() {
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

  void take_noise_test() {
    if (std::isnan(start_value_)) start_value_ = value_ = stage_->value;
    replay_gap_ = stage_->deviation;
    has_tested_replay_ = !is_exact();
  }

  /// A start in a corner is often only a default, and the way out of one is long.
  bool try_middle() {
    return problem_.uses("middle") && problem_.frame.empty() &&
           try_as_start(problem_.region.middle(problem_.start, kHuge));
  }

  bool try_as_start(Vector point) {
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
  void take_middle(const Batch& batch) {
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
  [[nodiscard]] bool wants_units() const {
    if (!problem_.uses("scaling") || !problem_.frame.empty() || !problem_.region.integers().empty())
      return false;
    return !has_scaled_ && has_tested_replay_ && shared_.noise == Noise::replays &&
           problem_.budget > laps(kLapsWorthScaling) * kScalingSamples;
  }

  void take_units() {
    has_scaled_ = true;
    units_ = stage_->site.frame;
    held_ = trial_ = first_site();
  }

  // An exact cost.

  /// Feasible points come first, and among the others the least violation.
  void keep_best(const Batch& batch) {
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
  bool chart_anew(Site& site) {
    if (!shared_.chart.is_near_a_mirror(site.centre)) return false;
    const Vector anchor = shared_.chart.place(site.centre);
    if (anchor == shared_.chart.anchor()) return false;
    shared_.chart = Chart(problem_.region, shared_.chart.start(), anchor);
    units_ = Matrix::identity(shared_.dimension());
    best_site_ = first_site().centre;
    held_ = trial_ = site = first_site();
    return true;
  }

  void after_exact(Kind ended) {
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
      run(Kind::trust_region, site, 1, problem_.budget);
      stage_->until = shared_.spent + laps(kLapsOfASecondLook);
    } else if (may_run(Kind::cma_es) && agreeing_ < kAgreeingRuns) {
      if (runs_ == 0 && gain_left_ == 0 && left() > laps(kLapsOfAFreshRun))
        skipped_ = kSkippedDoublings;
      // The run that takes up an unfinished point looks no further, so it need not be larger.
      if (runs_ == 1 && gain_left_ > 0 && skipped_ == 0) skipped_ = -1;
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
  [[nodiscard]] bool wants_second_look() const {
    return may_run(Kind::trust_region) && runs_ == 0 && !has_looked_again_ && gain_left_ == 0 &&
           problem_.region.integers().empty() && left() > laps(kLapsOfAFreshRun);
  }

  /// A model that did not fit has left a misleading shape, often beside a bound. So the first run
  /// begins afresh if there is time, and the second takes up a best point that has not converged.
  /// Later runs start anywhere near the start, since they look for other minima.
  Site site_for_evolution(Site best) {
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

  void judge_exact_run(Kind ended) {
    const double best = best_merit_.empty() ? kInfinity : best_merit_[1];
    const double tolerance =
        kNegligible * std::abs(start_value_ - best) + 1e4 * problem_.rounding * std::abs(best);
    const bool has_improved = !(value_ - best <= tolerance);
    const bool has_reached_it = std::abs(stage_->value - best) <= tolerance;
    if (has_improved) gain_left_ = stage_->gain_left, agreeing_ = 0;
    if (has_reached_it) gain_left_ = std::min(gain_left_, stage_->gain_left);
    const double rounding = 1e4 * problem_.rounding * (std::abs(start_value_) + std::abs(best));
    if (ended == Kind::trust_region && has_looked_again_ && value_ - best > rounding)
      gain_left_ = std::max(gain_left_, value_ - best);
    if (has_improved) held_.frame = stage_->site.frame;
    if (has_reached_it && !has_improved && ended == Kind::cma_es)
      agreeing_ += runs_ == 1 && skipped_ > 0 ? kAgreeingRuns : 1;
    if (!has_varied_ && ended == Kind::cma_es) ++agreeing_;
    value_ = best;
  }

  // A noisy cost.

  void after_noisy(Kind ended) {
    if (ended == Kind::noise_test) return begin_under_noise();
    if (ended == Kind::trust_region) {
      const double width = width_after(std::exchange(trial_, stage_->site));
      shared_.objective.aversion = 1;
      if (!shared_.chart.is_near_a_mirror(trial_.centre) && trust_again(width)) return;
    }
    if (ended == Kind::cma_es) trial_ = {stage_->site.centre, rounder(stage_->site.frame)};
    if (ended == Kind::cma_es && stage_->population > usual_population()
                                                          << std::min(runs_ + skipped_ + 1, 12))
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
  void begin_race(const Vector& rival) {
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

  void take_race(const Batch& batch) {
    const int held = batch.points.rows() - 1;
    int rival = 0;
    for (int n = 1; n < held; ++n) rival = compare(shared_, batch, n, rival).holds(0) ? n : rival;
    if (rival > 0) trial_.centre = copy_of(race_.points[rival]);
    end_race(compare(shared_, batch, rival, held, kDoubt));
  }

  /// Noise lets some of CMA-ES's axes shrink by chance, and Newton steps are slow to notice an axis
  /// that is too short. So the shape goes halfway back to that of the variables' units.
  [[nodiscard]] Matrix rounder(const Matrix& frame) const {
    constexpr double kRounding = 1e-16;
    const Matrix in_units = times(frame, inverse(units_));
    const Spectrum squares = spectrum(times(in_units.transposed(), in_units));
    const double longest = std::sqrt(squares.values.back());
    Vector lengths;
    for (const double each : squares.values)
      lengths.push_back(
          std::sqrt(longest * std::sqrt(std::max(each, kRounding * square(longest)))));
    return all_finite(lengths) ? times(squares.with_values(lengths), units_) : frame;
  }

  void begin_under_noise() {
    // What was found before the noise showed was found on one sample, and has yet to hold up.
    samples_ = first_sample(kLapsOfFirstSample);
    if (problem_.rows > 0) samples_ = static_cast<u32>(std::min<u64>(samples_, problem_.rows));
    trial_ = held_;
    gain_left_ = kInfinity;
    runs_ = skipped_ = 0;
    next_kind_ = Kind::cma_es;
    shared_.model_steps = affordable_model_steps(0);
    if (!may_run(Kind::trust_region) || shared_.model_steps < laps(1)) return choose_under_noise();
    // Far from the minimum a tail may be flat where the mean still slopes.
    if (shared_.objective.tail_share() < 1 && problem_.uses("mean-first"))
      shared_.objective.aversion = 0.5;
    run(Kind::trust_region, trial_, samples_, trust_yields_at());
  }

  /// Whether a small budget under noise has met a cost that no quadratic fits.
  [[nodiscard]] bool is_rough() const {
    return is_short() && shared_.noise == Noise::replays && may_run(Kind::cma_es) &&
           shared_.tried_steps > kStepsForOneForetold * std::max<u64>(1, shared_.foretold_steps);
  }
  [[nodiscard]] bool is_short() const {
    return shared_.criteria() == 1 && problem_.budget < laps(kLapsOfFirstSample) * 4;
  }
  [[nodiscard]] bool has_later_stage() const {
    return (may_run(Kind::stochastic_newton) || may_run(Kind::cma_es)) &&
           left() > laps(is_rough() ? kFewestRoughLaps : kFewestNewtonLaps);
  }
  [[nodiscard]] u64 trust_yields_at() const {
    return has_later_stage() && samples_ > 1 ? share(kTrustShare) : problem_.budget;
  }

  /// In units: how wide the round begins that follows one from `began`. A region that shrank among
  /// a small sample's bumps would find only the next one's, so it begins as wide as the first. If
  /// it went nowhere it may be on a plateau, and begins wider still. Py-BOBYQA's restarts do both
  /// (Cartis et al., 2019 and 2022).
  [[nodiscard]] double width_after(const Site& began) const {
    constexpr double kWidest = 8;  // which spans any box
    const double width = norm(began.frame.numbers()) / norm(units_.numbers());
    const double radius = norm(began.frame.numbers()) / std::sqrt(shared_.dimension());
    return distance(trial_.centre, began.centre) < radius ? std::min(2 * width, kWidest) : 1;
  }

  bool trust_again(double width = 1) {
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

  void accept(double value, double deviation) {
    held_ = raced_ == Kind::stochastic_newton ? stage_->site : trial_;
    last_ = stage_->iterate;
    value_ = value;
    deviation_ = deviation;
    gain_left_ = stage_->gain_left;
  }

  void end_race(const Comparison& found) {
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
    if (holds) accept(found.value, std::max(stage_->deviation, 0.0));
    // A sample's minimum tends to break a constraint a little, and is a good place to go on from.
    goes_on_from_trial_ = !holds && found.loss == kInfinity && found.value < value_;
    is_stalled_ = !found.holds(-kDoubt);
    if (!holds) deviation_ = found.deviation, gain_left_ = std::min(gain_left_, stage_->gain_left);
    kind_ = Kind::over;
    choose_under_noise();
    go_on();
  }

  /// Returns whether CMA-ES runs. One that ends early runs again, since it may have missed rare
  /// events, or other minima.
  bool evolve(bool has_newton) {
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
    if (is_fresh && runs_ == 0 && left() > laps(kFewestEvolutionLaps)) skipped_ = 1;
    const int earlier = std::exchange(runs_, is_fresh ? runs_ : 0);
    const u32 samples = is_fresh       ? 1
                        : earlier == 0 ? first_sample(kLapsOfFirstGeneration)
                                       : std::min(4 * stage_->samples, Shared::most_samples(64));
    Site site{held_.centre, first_site().frame};
    shared_.is_rough_and_short = is_rough();
    if (is_rough()) scale(site.frame.numbers(), kRoughFrame);
    run(Kind::cma_es, std::move(site), samples, evolves_until_);
    runs_ = earlier + 1;
    if (!is_fresh && has_newton && !has_failed && !is_rough())
      stage_->until = std::min(stage_->until, std::max(evolves_until_, share(kLastEvolutionShare)));
    return !stage_->next.points.empty();
  }

  void choose_under_noise() {
    if (chart_anew(held_) && raced_ == Kind::trust_region && trust_again()) return;
    const bool has_newton = may_run(Kind::stochastic_newton);
    if (next_kind_ == Kind::cma_es && may_run(Kind::cma_es) && evolve(has_newton)) return;
    kind_ = Kind::over;
    if (std::exchange(next_kind_, Kind::over) == Kind::over || !has_newton ||
        left() < laps(2) + 2 * race_samples())
      return;
    run(Kind::stochastic_newton, goes_on_from_trial_ ? trial_ : held_, 1, problem_.budget);
  }

  const Problem& problem_;
  std::string only_;
  Shared shared_;
  Matrix units_;             // the first frame of a stage that looks afar
  Kind kind_ = Kind::over;   // what is running
  Kind raced_ = Kind::over;  // whose result a race is about
  Kind next_kind_ = Kind::trust_region;
  std::unique_ptr<Stage> stage_;
  Batch race_;

  Site held_, trial_;  // under noise: the answer, and what may replace it
  Vector last_;        // the last of the iterates, if the answer is their average
  Vector best_, best_site_, best_merit_;  // the best point seen: as x, in the chart, and how good
  double start_value_ = kNaN, value_ = kNaN, gain_left_ = kInfinity, deviation_ = 0;
  double replay_gap_ = 0;
  bool has_varied_ = false, has_scaled_ = false, goes_on_from_trial_ = false, is_stalled_ = false,
       has_tried_middle_ = false, has_looked_again_ = false, has_tested_replay_ = false,
       has_sought_rare_noise_ = false;
  u64 evolves_until_ = 0;
  u32 samples_ = 1;                           // of the last trust region
  int runs_ = 0, agreeing_ = 0, charts_ = 0;  // of CMA-ES: all, and those that found the best again
  int skipped_ = 0;                           // doublings of its population
  Vector spent_by_ = Vector(static_cast<int>(Kind::over));
};

}  // namespace

std::unique_ptr<Search> make_staged(const Problem& problem, const std::string& only) {
  return std::make_unique<Staged>(problem, only);
}

}  // namespace freemessage::detail::search

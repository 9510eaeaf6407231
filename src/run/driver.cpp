#include "run/driver.hpp"

#include "plan/search_problem.hpp"
#include "stats/describe.hpp"
#include "support/stopwatch.hpp"

namespace freemessage::detail {

namespace {

/// A share of 0 or 1 has no spread, so its margin is three samples' worth: the rule of three.
void widen_for_a_share(Scored& scored, const Task& task) {
  const double least = 3.0 / task.samples;
  const double above_bottom = scored.score.objective + (task.scored.sign < 0 ? 1 : 0);
  scored.below = std::min(std::max(scored.below, least), above_bottom);
  scored.above = std::min(std::max(scored.above, least), 1 - above_bottom);
}

/// A CVaR hangs on the costs beyond its quantile. With hardly any of those in the sample, nothing
/// says how far out they lie, and no interval would hold. The CVaR is still at least the mean.
void withhold_for_a_thin_tail(Scored& scored, u32 samples, double level, double critical) {
  // The least with which 90% of the intervals held, from normal to lognormal costs.
  constexpr double kFewestInTail = 3, kFewestSamples = 32;
  const Score<double>& score = scored.score;
  const bool is_constant = score.deviation <= 1e-12 * std::abs(score.mean);
  if (samples * (1 - level) >= kFewestInTail && samples >= kFewestSamples &&
      (score.error > 0 || is_constant))
    return;
  scored.below = scored.above = kNaN;
  scored.least = score.mean - critical * score.deviation / std::sqrt(std::max(samples, 2U) - 1);
}

}  // namespace

double sure_gain(const Score<double>& from, const Score<double>& to, double errors) {
  double squares = 0;
  for (int b = 0; b < kScoringBlocks; ++b) squares += std::pow(from.blocks[b] - to.blocks[b], 2);
  return from.objective - to.objective - errors * std::sqrt(squares);
}

void Driver::Pace::learn(double work, double seconds) {
  constexpr double kSliceSeconds = 0.25;
  const double fitting = work * kSliceSeconds / std::max(seconds, 1e-6);
  // A slice that was cut short, by the end or by a trace, says little about a longer one.
  work_ = seconds > kSliceSeconds ? fitting : std::max(work_, std::min(fitting, 32 * work));
}

/// One tile's steps, with its state on the host or else held by a device.
class Driver::Flight {
 public:
  Flight(Driver& driver, Tile& tile, const ChainList& list, const Shape& shape, const Watch& watch)
      : driver_(driver),
        tile_(tile),
        list_(list),
        shape_(shape),
        watch_(watch),
        step_(tile.step),
        per_step_(static_cast<double>(method_facts(shape).evaluations) *
                  static_cast<double>(tile.chains.size())),
        pace_(
            driver.backend_.is_wide()
                ? driver.paces_[{&list.group(), static_cast<int>(shape.phase), tile.chains.size()}]
                : driver.paces_[{list.group().problem, 0, 0}]) {
    if (step_ < shape.steps && !driver.step_by_step_) held_ = driver.backend_.hold(request(step_));
  }

  void run() {
    try {
      for (size_t mark = 0; mark < watch_.marks.size(); ++mark) {
        if (watch_.marks[mark] < step_) continue;
        while (step_ < watch_.marks[mark]) take_slice(watch_.marks[mark]);
        watch_.at_mark(some_chains(watch_.traced), mark);
      }
      while (step_ < shape_.steps) take_slice(shape_.steps);
    } catch (...) {
      try {
        if (is_whole_) bring_home();
      } catch (const Error&) {  // NOLINT(bugprone-empty-catch): the last checkpoint stands
      }
      throw;
    }
    bring_home();
  }

 private:
  Request request(u64 last) {
    Request made = list_.request({shape_, Work::steps, step_, last}, tile_.state, driver_.spare_);
    if (list_.group().problem->cost.external) made.caller = &caller_;
    return made;
  }

  /// The points that are not finite belong to failed chains, and cost NaN.
  void call_step(u64 step, std::span<const double> points, std::span<const u64> seeds,
                 std::span<double> costs) const {
    const size_t d = shape_.dimension, width = 1 + shape_.outputs,
                 each = seeds.size() / tile_.chains.size();
    const Group& group = list_.group();
    bool are_all_alive = true;
    for (size_t row = 0; row < seeds.size(); ++row) are_all_alive &= std::isfinite(points[row * d]);
    const std::vector<std::uint64_t> own_seeds(seeds.begin(), seeds.end());
    if (are_all_alive && driver_.evaluator_.call_directly(
                             group, {points, own_seeds, shape_.dimension, group.outputs}, costs))
      return;
    const Errand errand = shape_.phase == Phase::solve ? Errand::solve : Errand::proximal;
    Calls calls;
    std::vector<size_t> rows;
    for (size_t row = 0; row < seeds.size(); ++row) {
      if (!std::isfinite(points[row * d])) continue;
      const auto [config, replicate] = tile_.chains[row / each];
      calls.add({config, replicate, errand, step * each + row % each}, seeds[row],
                points.subspan(row * d, d));
      rows.push_back(row);
    }
    std::vector<double> answers(rows.size() * width);
    driver_.evaluator_.call(group, calls, answers);
    std::ranges::fill(costs, kNaN);
    for (size_t n = 0; n < rows.size(); ++n)
      std::copy_n(&answers[n * width], width, &costs[rows[n] * width]);
  }

  void take_slice(u64 limit) {
    if (held_ && held_->is_lopsided()) hold_anew();
    // An exception from the caller's cost loses the slice, so that stays a small share of the work.
    const u64 most = driver_.step_by_step_                  ? 1
                     : list_.group().problem->cost.external ? 1 + step_ / 16
                                                            : limit;
    const u64 last = std::min(limit, step_ + std::min(most, pace_.units(per_step_)));
    const bool saves =
        held_ && tile_.step < step_ && watch_.wants_checkpoint && watch_.wants_checkpoint();
    const Stopwatch watch;
    if (held_) {
      step_on_device(last, saves);
    } else {
      driver_.backend_.execute(request(last));
      tile_.state.swap(driver_.spare_);
      tile_.step = last;
    }
    const double seconds = watch.seconds(),
                 evaluations = per_step_ * static_cast<double>(last - step_);
    if (!saves) pace_.learn(evaluations, seconds);
    step_ = last;
    if (shape_.phase != Phase::solve) return driver_.pause_(0, 0);
    if (held_) driver_.away_ += evaluations;
    if (watch_.wants_look && watch_.wants_look()) watch_.look(some_chains(std::array{0U}));
    driver_.pause_(evaluations, seconds);
  }

  /// A checkpoint crosses the bus and is written while the next slice runs.
  void step_on_device(u64 last, bool saves) {
    is_whole_ = false;
    if (saves) held_->begin_fetch();
    held_->start(step_, last);
    if (saves) {
      held_->end_fetch(tile_.state.data());
      tile_.step = step_;
      driver_.away_ = 0;
      watch_.save();
    }
    held_->wait();
    is_whole_ = true;
  }

  Tile some_chains(std::span<const u32> places) {
    Tile some{{}, step_, tile_.layout, {}};
    for (const u32 chain : places) some.chains.push_back(tile_.chains[chain]);
    some.state = tile_.step < step_ ? held_->fetch_some(places)
                                    : columns_of(tile_.state.data(), tile_.chains.size(),
                                                 state_size(tile_.layout), places);
    return some;
  }

  void bring_home() {
    if (tile_.step == step_) return;
    driver_.spare_.resize(tile_.state.size());
    held_->fetch(driver_.spare_.data());
    tile_.state.swap(driver_.spare_);
    tile_.step = step_;
    driver_.away_ = 0;
  }

  void hold_anew() {
    bring_home();
    held_.reset();  // first, to free the devices' memory
    held_ = driver_.backend_.hold(request(step_));
  }

  Driver& driver_;
  Tile& tile_;
  const ChainList& list_;
  const Shape& shape_;
  const Watch& watch_;
  u64 step_;
  double per_step_;
  Pace& pace_;
  StepCaller caller_ = std::bind_front(&Flight::call_step, this);
  std::unique_ptr<Resident> held_;
  bool is_whole_ = true;  // no slice is under way on the device
};

void Driver::advance(Tile& tile, const ChainList& list, const Shape& shape, const Watch& watch) {
  Flight(*this, tile, list, shape, watch).run();
}

Task Driver::scoring_task(u32 config, const ScoringSample& sample) const {
  const Group& group = plan_.group_of(config);
  const ConfigManifest& planned = plan_.manifest.configs[config];
  const bool has_rows = group.problem->exact();
  const u64 usual =
      has_rows && sample.held_out ? group.problem->dataset.held_out.size() : planned.score_samples;
  const u64 wanted = has_rows
                         ? usual
                         : std::max(std::min<u64>(usual, kScoringBlocks),
                                    static_cast<u64>(sample.share * static_cast<double>(usual)));
  const auto samples = static_cast<u32>(std::min<u64>(
      {sample.samples.value_or(wanted), has_rows ? usual : sample.most, sample.most}));
  const search::Criterion criterion = criterion_of(plan_, config, sample.constraint);
  Task task{.shape = criterion.shape,
            .work = Work::score,
            .samples = samples,
            .kept = std::min(samples, sample.kept),
            .exact = has_rows && samples == usual,
            .held_out = sample.held_out,
            .scored = criterion.output,
            .of_constraint = sample.constraint >= 0};
  task.shape.seed = sample.seed.value_or(planned.score_seed);
  task.shape.phase = sample.phase;
  task.shape.sampler = Even::kId;
  task.shape.keep_to_philox();
  task.shape.batch = 1;
  return task;
}

void Driver::score(std::span<const ChainId> chains, const ScoringSample& sample,
                   const PointOf& point, const UseScore& use) {
  for (size_t first = 0, last = 0; first < chains.size(); first = last) {
    while (last < chains.size() &&
           plan_.manifest.share_a_sample(chains[first].config, chains[last].config))
      ++last;
    score_alike(
        chains.subspan(first, last - first), scoring_task(chains[first].config, sample), sample,
        [&](size_t i, std::span<double> out) { point(first + i, out); },
        [&](size_t i, const Scored& scored) { use(first + i, scored); });
  }
}

void Driver::score_alike(std::span<const ChainId> chains, const Task& task,
                         const ScoringSample& sample, const PointOf& point, const UseScore& use) {
  const double critical =
      student_critical(0.05, std::clamp<u32>(task.samples, 2, kScoringBlocks) - 1);
  constexpr size_t kMostValues = 1 << 22;
  constexpr size_t kFewestChains = 64;
  const auto d = static_cast<size_t>(task.shape.dimension);
  std::vector<double> x(d), costs(task.kept);
  for (size_t first = 0; first < chains.size();) {
    Pace& pace = paces_[{plan_.group_of(chains[first].config).problem, -1, 0}];
    const size_t wanted =
        step_by_step_ || backend_.is_wide()
            ? chains.size()
            : (pace.units(task.samples) + kFewestChains - 1) / kFewestChains * kFewestChains;
    const size_t count = std::min(
        {chains.size() - first, wanted, std::max<size_t>(16, kMostValues / (d + task.kept))});
    points_.resize(count * d);
    for (size_t chain = 0; chain < count; ++chain) {
      point(first + chain, x);
      for (size_t i = 0; i < d; ++i) points_[i * count + chain] = x[i];
    }
    const ChainList list(plan_, chains.subspan(first, count), [&](Settings<double>& settings) {
      if (sample.constraint >= 0)
        settings = criterion_of(plan_, chains[0].config, sample.constraint).settings;
    });
    const Stopwatch watch;
    const Request request = list.request(task, points_, scores_);
    if (list.group().problem->cost.external)
      external_scorer_.score(request, chains.subspan(first, count), sample.errand);
    else
      backend_.execute(request);
    pace.learn(static_cast<double>(count) * task.samples, watch.seconds());
    for (size_t chain = 0; chain < count; ++chain) {
      for (size_t n = 0; n < task.kept; ++n)
        costs[n] = scores_[(kFields<Score> + n) * count + chain];
      const auto score =
          gather<Score, double>([&](int field) { return scores_[field * count + chain]; });
      Scored scored{score, std::hypot(critical * score.error, score.unseen_fall),
                    std::hypot(critical * score.error, score.unseen_rise), 0, costs};
      if (task.scored.counts && !task.exact) widen_for_a_share(scored, task);
      scored.least = score.objective - scored.below;
      if (task.shape.risk == Cvar::kId && !task.exact) {
        const double level = own<Cvar>(list.settings(chain)).level;
        withhold_for_a_thin_tail(scored, task.samples, level, critical);
      }
      use(first + chain, scored);
    }
    first += count;
    pause_(0, 0);
  }
}

}  // namespace freemessage::detail

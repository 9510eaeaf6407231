#include "run/driver.hpp"

#include "stats/describe.hpp"
#include "support/stopwatch.hpp"

namespace freemessage::detail {

namespace {

/// A share of 0 or 1 has no spread, so its margin is three samples' worth: the rule of three.
void widen_for_a_share(Scored& scored, const Task& task) {
  const double least = 3.0 / task.samples;
  const double above_bottom = scored.score.objective + (task.scorand.sign < 0 ? 1 : 0);
  scored.below = std::min(std::max(scored.below, least), above_bottom);
  scored.above = std::min(std::max(scored.above, least), 1 - above_bottom);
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

void Driver::advance(Tile& tile, const ChainList& list, const Shape& shape, u64 last) {
  const double per_step = static_cast<double>(method_facts(shape).evaluations) *
                          static_cast<double>(tile.chains.size());
  while (tile.step < last) {
    Request request =
        list.request({shape, tile.step, 0, false, 0, 0, false, false}, tile.state, spare_);
    Pace& pace = paces_[{request.group->problem, false}];
    // An exception from the caller's cost loses the slice, so that stays a small share of the work.
    const u64 most = step_by_step_                           ? 1
                     : request.group->problem->cost.external ? 1 + tile.step / 16
                                                             : last;
    request.task.last = std::min(last, tile.step + std::min(most, pace.units(per_step)));
    const Stopwatch watch;
    backend_.execute(request);
    const double seconds = watch.seconds();
    const double evaluations = per_step * static_cast<double>(request.task.last - tile.step);
    pace.learn(evaluations, seconds);
    tile.state.swap(spare_);
    tile.step = request.task.last;
    if (shape.phase == Phase::solve)
      pause_(evaluations, seconds);
    else
      pause_(0, 0);
  }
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
  Task task{group.shape,
            0,
            0,
            true,
            samples,
            std::min(samples, sample.kept),
            has_rows && samples == usual,
            sample.held_out};
  task.shape.seed = sample.seed.value_or(planned.score_seed);
  task.shape.phase = sample.phase;
  task.shape.sampler = Even::kId;
  task.shape.batch = 1;
  task.scorand.sign = planned.sign();
  if (sample.limit < 0) return task;
  const Limit<double> limit = limit_at(group.shape, group.geometry.data(), sample.limit);
  task.scorand = {static_cast<int>(limit.output), limit.is(Measure::probability), limit.above,
                  limit.sign};
  task.shape.risk = limit.is(Measure::cvar) ? Cvar::kId : Deviation::kId;
  task.of_limit = true;
  return task;
}

void Driver::score(std::span<const ChainId> chains, const ScoringSample& sample,
                   const PointOf& point, const UseScore& use) {
  for (size_t first = 0, last = 0; first < chains.size(); first = last) {
    while (last < chains.size() &&
           plan_.manifest.share_a_sample(chains[first].config, chains[last].config))
      ++last;
    score_alike(
        chains.subspan(first, last - first), scoring_task(chains[first].config, sample),
        sample.limit, [&](size_t i, std::span<double> out) { point(first + i, out); },
        [&](size_t i, const Scored& scored) { use(first + i, scored); });
  }
}

void Driver::score_alike(std::span<const ChainId> chains, const Task& task, int limit,
                         const PointOf& point, const UseScore& use) {
  const double critical =
      student_critical(0.05, std::clamp<u32>(task.samples, 2, kScoringBlocks) - 1);
  constexpr size_t kMostValues = 1 << 22;
  constexpr size_t kFewestChains = 64;
  const auto d = static_cast<size_t>(task.shape.dimension);
  std::vector<double> x(d), input, output, costs(task.kept);
  for (size_t first = 0; first < chains.size();) {
    Pace& pace = paces_[{plan_.group_of(chains[first].config).problem, true}];
    const size_t wanted = step_by_step_ ? chains.size()
                                        : (pace.units(task.samples) + kFewestChains - 1) /
                                              kFewestChains * kFewestChains;
    const size_t count = std::min(
        {chains.size() - first, wanted, std::max<size_t>(16, kMostValues / (d + task.kept))});
    input.resize(count * d);
    for (size_t chain = 0; chain < count; ++chain) {
      point(first + chain, x);
      for (size_t i = 0; i < d; ++i) input[i * count + chain] = x[i];
    }
    const ChainList list(plan_, chains.subspan(first, count), [&](Settings<double>& settings) {
      if (limit < 0) return;
      own<Deviation>(settings).c = 0;
      own<Cvar>(settings) =
          Cvar::settings_for(1, plan_.manifest.configs[chains[0].config].limits[limit].level);
    });
    const Stopwatch watch;
    backend_.execute(list.request(task, input, output));
    pace.learn(static_cast<double>(count) * task.samples, watch.seconds());
    for (size_t chain = 0; chain < count; ++chain) {
      for (size_t n = 0; n < task.kept; ++n)
        costs[n] = output[(kFields<Score> + n) * count + chain];
      const auto score =
          gather<Score, double>([&](int field) { return output[field * count + chain]; });
      Scored scored{score, std::hypot(critical * score.error, score.unseen_fall),
                    std::hypot(critical * score.error, score.unseen_rise), costs};
      if (task.scorand.counts && !task.exact) widen_for_a_share(scored, task);
      use(first + chain, scored);
    }
    first += count;
    pause_(0, 0);
  }
}

}  // namespace freemessage::detail

#include "run/driver.hpp"

#include "support/stopwatch.hpp"

namespace freemessage::detail {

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
    request.task.last = std::min(last, tile.step + pace.units(per_step));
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

void Driver::score(const std::vector<ChainId>& chains, const Task& task, const PointOf& point,
                   const std::function<void(size_t, const Scored&)>& use) {
  constexpr size_t kMostValues = 1 << 22;
  constexpr size_t kFewestChains = 64;
  const auto d = static_cast<size_t>(task.shape.dimension);
  std::vector<double> x(d), input, output, costs(task.kept);
  for (size_t first = 0; first < chains.size();) {
    Pace& pace = paces_[{plan_.group_of(chains[first].config).problem, true}];
    const size_t wanted =
        (pace.units(task.samples) + kFewestChains - 1) / kFewestChains * kFewestChains;
    const size_t count = std::min(
        {chains.size() - first, wanted, std::max<size_t>(16, kMostValues / (d + task.kept))});
    input.resize(count * d);
    for (size_t chain = 0; chain < count; ++chain) {
      point(first + chain, x);
      for (size_t i = 0; i < d; ++i) input[i * count + chain] = x[i];
    }
    const ChainList list(plan_, std::span(chains).subspan(first, count));
    const Stopwatch watch;
    backend_.execute(list.request(task, input, output));
    pace.learn(static_cast<double>(count) * task.samples, watch.seconds());
    for (size_t chain = 0; chain < count; ++chain) {
      for (size_t n = 0; n < task.kept; ++n)
        costs[n] = output[(kFields<Score> + n) * count + chain];
      use(first + chain,
          {gather<Score, double>([&](int field) { return output[field * count + chain]; }), costs});
    }
    first += count;
    pause_(0, 0);
  }
}

Task scoring_task(const Group& group, Phase phase, bool held_out, u32 most) {
  const Problem& problem = *group.problem;
  const u32 samples = problem.exact() && held_out
                          ? static_cast<u32>(problem.dataset.held_out.size())
                          : group.score_samples;
  Task task{group.shape, 0, 0, true, std::min(samples, most), 0, problem.exact() && samples <= most,
            held_out};
  task.shape.phase = phase;
  task.shape.sampler = Independent::kId;
  return task;
}

}  // namespace freemessage::detail

#include "run/driver.hpp"

#include "freemessage/detail/methods/all.hpp"
#include "support/stopwatch.hpp"

namespace freemessage::detail {

void Driver::Pace::learn(double work, double seconds) {
  constexpr double kSliceSeconds = 0.25;
  const double fitting = work * kSliceSeconds / std::max(seconds, 1e-6);
  // A slice that was cut short, by the end or by a trace, says little about a longer one.
  work_ = seconds > kSliceSeconds ? fitting : std::max(work_, std::min(fitting, 32 * work));
}

void Driver::advance(Tile& tile, const Roster& roster, const Shape& shape, u64 last) {
  const double per_step =
      static_cast<double>(evaluations_per_step(shape)) * static_cast<double>(tile.chains.size());
  while (tile.step < last) {
    Request request =
        roster.request({shape, tile.step, 0, false, 0, 0, false, false}, tile.state, spare_);
    Pace& pace = paces_[{request.group->problem, false}];
    request.order.last = std::min(last, tile.step + pace.units(per_step));
    const Stopwatch watch;
    backend_.execute(request);
    const double seconds = watch.seconds();
    const double evaluations = per_step * static_cast<double>(request.order.last - tile.step);
    pace.learn(evaluations, seconds);
    tile.state.swap(spare_);
    tile.step = request.order.last;
    if (shape.phase == Phase::solve)
      pause_(evaluations, seconds);
    else
      pause_(0, 0);
  }
}

void Driver::score(const std::vector<ChainId>& chains, const Order& order, const PointOf& point,
                   const std::function<void(size_t, const Scored&)>& use) {
  constexpr size_t kMostValues = 1 << 22;
  constexpr size_t kFewestChains = 64;
  const auto d = static_cast<size_t>(order.shape.dimension);
  std::vector<double> x(d), input, output, costs(order.kept);
  for (size_t first = 0; first < chains.size();) {
    Pace& pace = paces_[{plan_.groups[plan_.configs[chains[first].config].group].problem, true}];
    const size_t wanted =
        (pace.units(order.samples) + kFewestChains - 1) / kFewestChains * kFewestChains;
    const size_t count = std::min(
        {chains.size() - first, wanted, std::max<size_t>(16, kMostValues / (d + order.kept))});
    input.resize(count * d);
    for (size_t chain = 0; chain < count; ++chain) {
      point(first + chain, x);
      for (size_t i = 0; i < d; ++i) input[i * count + chain] = x[i];
    }
    const Roster roster(plan_, std::span(chains).subspan(first, count));
    const Stopwatch watch;
    backend_.execute(roster.request(order, input, output));
    pace.learn(static_cast<double>(count) * order.samples, watch.seconds());
    for (size_t chain = 0; chain < count; ++chain) {
      for (size_t n = 0; n < order.kept; ++n)
        costs[n] = output[(kFields<Score> + n) * count + chain];
      use(first + chain,
          {gather<Score, double>([&](int field) { return output[field * count + chain]; }), costs});
    }
    first += count;
    pause_(0, 0);
  }
}

Order scoring_order(const Group& group, Phase phase, bool held_out, u32 most) {
  const Problem& problem = *group.problem;
  const u32 samples = problem.exact() && held_out
                          ? static_cast<u32>(problem.dataset.held_out.size())
                          : group.score_samples;
  Order order{
      group.shape, 0, 0, true, std::min(samples, most), 0, problem.exact() && samples <= most,
      held_out};
  order.shape.phase = phase;
  return order;
}

}  // namespace freemessage::detail

#include "backend/external.hpp"

#include "freemessage/detail/score.hpp"
#include "support/limits.hpp"

namespace freemessage::detail {
namespace {

using One = Lanes<double, 1>;

void evaluate(const Request& request, std::span<const double> points, std::span<const u64> seeds,
              std::span<double> costs) {
  const std::vector<std::uint64_t> copy(seeds.begin(), seeds.end());
  std::fill(costs.begin(), costs.end(), kNaN);
  request.group->problem->cost.external({points, copy, request.task.shape.dimension}, costs);
}

/// Evaluates the points that are finite. The others belong to failed chains, and cost NaN.
void evaluate_finite(const Request& request, const std::vector<double>& points,
                     const std::vector<u64>& seeds, std::vector<double>& costs) {
  const auto d = static_cast<size_t>(request.task.shape.dimension);
  std::vector<size_t> rows;
  rows.reserve(seeds.size());
  for (size_t row = 0; row < seeds.size(); ++row) {
    if (std::isfinite(points[row * d])) rows.push_back(row);
  }
  if (rows.size() == seeds.size()) return evaluate(request, points, seeds, costs);
  std::vector<double> kept_points, kept_costs(rows.size());
  std::vector<u64> kept_seeds;
  for (const size_t row : rows) {
    kept_points.insert(kept_points.end(), &points[row * d], &points[row * d] + d);
    kept_seeds.push_back(seeds[row]);
  }
  if (!rows.empty()) evaluate(request, kept_points, kept_seeds, kept_costs);
  std::fill(costs.begin(), costs.end(), kNaN);
  for (size_t i = 0; i < rows.size(); ++i) costs[rows[i]] = kept_costs[i];
}

void finish_score(const Request& request, int chain, std::span<const double> costs) {
  const Chains& chains = request.chains;
  const Task& task = request.task;
  const auto settings =
      gather<Settings, One>([&](int field) { return chains.setting(chain, field); });
  Scorer<One> scorer{};
  Array<Tally<One>, kScoringBlocks> tallies;
  const auto block = [&](int b) { return tallies[b]; };
  for (int pass = 0; pass < scorer.kPasses; ++pass) {
    if (pass > 0) scorer.learn(block);
    for (size_t n = 0; n < costs.size(); ++n)
      scorer.add(pass, task.shape, settings, costs[n], One(0) == 0,
                 tallies.items[n % kScoringBlocks]);
  }
  scatter(scorer.result(task.shape, settings, false, block), [&](int field, const One& value) {
    chains.output[chains.index(field, chain)] = value.lane(0);
  });
  for (u32 n = 0; n < task.kept; ++n)
    chains.output[chains.index(kFields<Score> + static_cast<int>(n), chain)] = costs[n];
}

}  // namespace

void advance_external(const Request& request, const StepsWithExchange& steps) {
  const Shape& shape = request.task.shape;
  const u64 per_chain = method_facts(shape).evaluations;
  const u64 rows = per_chain * request.chains.count;
  require_memory(8.0 * static_cast<double>(rows) * (shape.dimension + 3), "one step's points",
                 "use a smaller minibatch or fewer chains");
  std::vector<double> points(rows * shape.dimension), costs(rows);
  std::vector<u64> seeds(rows);
  auto answer = [&] { evaluate_finite(request, points, seeds, costs); };
  Exchange exchange{points.data(), seeds.data(),
                    costs.data(),  static_cast<int>(per_chain),
                    false,         [](void* owner) { (*static_cast<decltype(answer)*>(owner))(); },
                    &answer};
  steps(exchange);
}

void score_external(const Request& request) {
  constexpr size_t kQueryValues = 1 << 20;
  const Chains& chains = request.chains;
  const Shape& shape = request.task.shape;
  const size_t samples = request.task.samples;
  const Key key(shape.seed);
  const int chains_at_once =
      static_cast<int>(std::max<size_t>(1, kQueryValues / (samples * shape.dimension)));
  for (int first = 0; first < chains.count; first += chains_at_once) {
    const int last = std::min(chains.count, first + chains_at_once);
    std::vector<double> points;
    std::vector<u64> seeds;
    for (int chain = first; chain < last; ++chain) {
      for (size_t n = 0; n < samples; ++n) {
        const auto bits =
            random_block(key, address(shape.phase, n, 0U, Words<1>(0)), stream(Purpose::words));
        seeds.push_back(u64{bits.a.lane(0)} << 32 | bits.b.lane(0));
        for (int i = 0; i < shape.dimension; ++i)
          points.push_back(chains.input[chains.index(i, chain)]);
      }
    }
    std::vector<double> costs(seeds.size());
    evaluate(request, points, seeds, costs);
    for (int chain = first; chain < last; ++chain)
      finish_score(request, chain, std::span(costs).subspan((chain - first) * samples, samples));
  }
}

}  // namespace freemessage::detail

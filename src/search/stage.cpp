#include "search/stage.hpp"

namespace freemessage::detail::search {
namespace {

u32 failures_among(ConstRow costs) {
  return all_finite(costs) ? 0 : static_cast<u32>(std::ranges::count_if(costs, [](double cost) {
    return !std::isfinite(cost);
  }));
}

}  // namespace

Shared::Shared(const Problem& given, Vector anchor)
    : problem(given),
      chart(given.region, given.sizes.empty() ? given.start : given.sizes, std::move(anchor)),
      random(given.seed, given.replicate),
      objective(given.objective),
      drawn(given.first_sample),
      multipliers(given.constraints.size()),
      penalties(given.constraints.size()) {}

Batch Shared::on_fresh_samples(Matrix points, u32 samples) {
  return {std::move(points), std::exchange(drawn, drawn + samples), samples};
}

u32 Shared::most_samples(int points) {
  constexpr u32 kMostValues = 1 << 22;  // 32 MB for each output
  return std::max(2U, kMostValues / points);
}

u32 Shared::unavoidable_failures(const Batch& batch) const {
  u32 fewest = batch.samples - 1;
  for (int point = 0; point < batch.points.rows() && fewest > 0; ++point)
    fewest = std::min(fewest, failures_among(batch.values_of(point, objective.output.output)));
  return fewest;
}

Matrix Shared::measure(const Batch& batch, u32 excused) const {
  if (problem.on_nan == OnNan::skip) excused = batch.samples - 1;
  Matrix found(batch.points.rows(), criteria());
  Vector costs;
  for (int point = 0; point < found.rows(); ++point) {
    for (int k = 0; k < criteria(); ++k) {
      costs.resize(batch.samples);
      criterion(k).copy_costs(batch, point, costs);
      const u32 failures = failures_among(costs);
      if (failures > 0) std::erase_if(costs, [](double cost) { return !std::isfinite(cost); });
      found[point][k] = failures > excused ? kInfinity : criterion(k).fit(costs).value;
    }
    if (!all_finite(found[point])) std::ranges::fill(found[point], kInfinity);
  }
  return found;
}

double Shared::merit(ConstRow criteria) const {
  double sum = criteria[0];
  for (size_t k = 1; k < criteria.size() && sum < kInfinity; ++k)
    sum += penalties[k - 1] * std::max(0.0, criteria[k]);
  return sum;
}

void Shared::state(Archive& archive) {
  Vector start = chart.start(), anchor = chart.anchor();
  archive("start", start);
  archive("anchor", anchor);
  if (archive.is_restoring()) chart = Chart(problem.region, start, anchor);
  archive("random", random);
  archive("aversion", objective.aversion);
  archive("spent", spent);
  archive("drawn", drawn);
  archive("noise", noise);
  archive("model_steps", model_steps);
  archive("tried_steps", tried_steps);
  archive("foretold_steps", foretold_steps);
  archive("is_rough_and_short", is_rough_and_short);
  archive("tested", tested);
  archive("odd_sample", odd_sample);
  archive("multipliers", multipliers);
  archive("penalties", penalties);
  archive("best_value", best_value);
}

void Stage::state(Archive& archive) {
  archive("site", site);
  archive("samples", samples);
  archive("population", population);
  archive("until", until);
  archive("yield_at", yield_at);
  archive("next", next);
  archive("iterate", iterate);
  archive("rounding_offset", rounding_offset);
  archive("gain_left", gain_left);
  archive("value", value);
  archive("deviation", deviation);
  archive("has_settled", has_settled);
  own_state(archive);
}

}  // namespace freemessage::detail::search

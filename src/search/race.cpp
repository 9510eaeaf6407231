#include "search/race.hpp"

namespace freemessage::detail::search {
namespace {

constexpr u32 kBlocks = 20;  // batch means, which give a standard error

/// Two points of a batch, on a stretch of its samples.
Batch excerpt(const Batch& batch, std::array<int, 2> points, u32 first, u32 last) {
  Batch part{Matrix::of_rows({batch.points[points[0]], batch.points[points[1]]}), 0, last - first};
  const auto outputs = static_cast<int>(batch.values.size() / batch.evaluations());
  for (const int point : points) {
    for (int output = 0; output < outputs; ++output) {
      const ConstRow values = batch.values_of(point, output);
      part.values.insert(part.values.end(), values.begin() + first, values.begin() + last);
    }
  }
  return part;
}

Vector finite_costs(const Criterion& criterion, const Batch& batch, int point) {
  Vector costs = criterion.costs(batch, point);
  std::erase_if(costs, [](double cost) { return !std::isfinite(cost); });
  return costs;
}

}  // namespace

Comparison compare(const Shared& shared, const Batch& batch, int new_point, int old_point,
                   double tolerance) {
  const Batch both = excerpt(batch, {new_point, old_point}, 0, batch.samples);
  const Matrix criteria = shared.measure(both);
  Comparison found{kInfinity, 0, 0, criteria[0][0], 0};
  if (std::isinf(criteria[0][0])) return found;
  found.loss = -kInfinity;
  if (std::isinf(criteria[1][0])) return found;
  found.deviation = shared.objective.fit(finite_costs(shared.objective, both, 1)).deviation;

  Vector losses;
  const u32 blocks = std::min(kBlocks, batch.samples);
  for (u64 block = 0; block < blocks; ++block) {
    const Matrix own =
        shared.measure(excerpt(both, {0, 1}, static_cast<u32>(block * batch.samples / blocks),
                               static_cast<u32>((block + 1) * batch.samples / blocks)));
    if (std::isfinite(own[0][0] - own[1][0])) losses.push_back(own[0][0] - own[1][0]);
  }
  if (!losses.empty()) {
    constexpr double kDeviationPerMad = 1.4826;  // for a normal distribution
    const double count = length(losses);
    const double plain = distance(losses, Vector(losses.size(), mean(losses))) / count;
    found.typical_loss = order_statistic(losses, 0.5);
    for (double& loss : losses) loss = std::abs(loss - found.typical_loss);
    found.error = kDeviationPerMad * order_statistic(losses, 0.5) / std::sqrt(count);
    // A median's error is blind to outliers. That suits noise that does not replay, but on a common
    // sample they are the rare costs on which the comparison hangs.
    if (shared.noise != Noise::fresh && batch.samples >= kBlocks)
      found.error = std::max(found.error, plain);
  }
  // A new point that is far noisier than the old one must not excuse itself.
  if (batch.samples >= kBlocks)
    found.error = std::min(
        found.error,
        std::sqrt(2.0) * shared.objective.estimate(finite_costs(shared.objective, both, 1)).error);
  found.loss = criteria[0][0] - criteria[1][0];

  double broken[2] = {};  // the clear violations, each in a unit that suits both points
  for (int k = 1; k < shared.criteria(); ++k) {
    const Criterion& constraint = shared.criterion(k);
    const double error = std::max(constraint.estimate(finite_costs(constraint, both, 0)).error,
                                  constraint.estimate(finite_costs(constraint, both, 1)).error);
    const double excesses[2] = {std::max(0.0, criteria[0][k]), std::max(0.0, criteria[1][k])};
    const double clear[2] = {std::max(0.0, criteria[0][k] - tolerance * error),
                             std::max(0.0, criteria[1][k] - tolerance * error)};
    for (const int n : {0, 1}) broken[n] += clear[n] > 0 ? clear[n] / (clear[0] + clear[1]) : 0;
    found.mends = found.mends || excesses[1] > excesses[0];
    const double penalty = shared.multipliers[k - 1] * (excesses[0] - excesses[1]);
    found.loss += penalty;
    found.typical_loss += penalty;
    found.error += shared.multipliers[k - 1] * error;
  }
  if (broken[0] + broken[1] > 0)
    found.typical_loss = found.loss = broken[0] < broken[1] ? -kInfinity : kInfinity;
  return found;
}

}  // namespace freemessage::detail::search

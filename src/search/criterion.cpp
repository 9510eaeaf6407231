#include "search/criterion.hpp"

namespace freemessage::detail::search {
namespace {

using One = Lanes<double, 1>;

CostSummary<One> summary_of(const Fit& fit) {
  return {fit.mean, fit.highest, fit.lowest, fit.quantile};
}

/// Calls `use(risk, shape, settings)`. The copies let the compiler take their tests out of loops.
FM_KERNEL void with_risk(const Criterion& criterion, auto use) {
  const Shape shape = criterion.shape;
  const auto settings = bit_cast<Settings<One>>(criterion.settings);
  if (shape.risk == Semideviation::kId && shape.power == Power::two && !shape.softplus) {
    Shape usual{};  // whose every test the compiler can answer
    usual.power = Power::two;
    return use(Semideviation{}, usual, settings);
  }
  with_part(AllRisks{}, shape.risk, [&](auto risk) { use(risk, shape, settings); });
}

}  // namespace

void Criterion::copy_costs(const Batch& batch, int point, Row out) const {
  const ConstRow values = batch.values_of(point, output.output);
  if (output.counts) {
    for (size_t n = 0; n < out.size(); ++n) out[n] = output.of(One(values[n])).lane(0);
    return;
  }
  const double sign = output.sign;
  for (size_t n = 0; n < out.size(); ++n) out[n] = sign * values[n];
}

Vector Criterion::costs(const Batch& batch, int point) const {
  Vector own(batch.samples);
  copy_costs(batch, point, own);
  return own;
}

Fit Criterion::fit(ConstRow costs) const {
  Fit fit;
  fit.mean = mean(costs);
  std::tie(fit.lowest, fit.highest) = range_of(costs);
  if (fit.lowest == fit.highest) fit.mean = fit.lowest;  // whatever the sum's rounding
  with_risk(*this, [&](auto risk, const Shape& kind, const Settings<One>& own) {
    if constexpr (risk.kHasLevel)
      fit.quantile = order_statistic(copy_of(costs), risk.level(own).lane(0));
    const CostSummary<One> known = summary_of(fit);
    // In pieces, since a loop that adds nothing up can use SIMD, and so can `sum`.
    constexpr size_t kPiece = 128;
    Tail<One> total{0, 0};
    double squares = 0;
    for (size_t first = 0; first < costs.size(); first += kPiece) {
      double values[kPiece], slopes[kPiece], offsets[kPiece];
      const size_t count = std::min(kPiece, costs.size() - first);
      for (size_t n = 0; n < count; ++n) {
        const Tail<One> tail = risk.tail(kind, own, known, One(costs[first + n]));
        values[n] = tail.value.lane(0), slopes[n] = tail.slope.lane(0);
        offsets[n] = costs[first + n] - known.mean.lane(0);
      }
      total = {total.value + sum({values, count}), total.slope + sum({slopes, count})};
      squares += dot({offsets, count}, {offsets, count});
    }
    const double count = length(costs);
    Score<One> score{};
    score.deviation = fit.deviation = std::sqrt(squares / count);
    const Sensitivity<One> by =
        risk.conclude(kind, own, known, Tail<One>{total.value / count, total.slope / count}, score);
    const double risky = score.objective.lane(0);
    fit.value = (aversion == 1 ? risky : fit.mean + aversion * (risky - fit.mean)) - bound;
    fit.tail = total.value.lane(0) / count;
    fit.to_mean = 1 + aversion * (by.to_mean.lane(0) - 1);
    fit.to_tail = aversion * by.to_tail.lane(0);
  });
  return fit;
}

void Criterion::to_influences(const Fit& fit, Row costs) const {
  const double to_mean = fit.to_mean, to_tail = fit.to_tail;
  if (to_tail == 0) return scale(costs, to_mean);
  with_risk(*this, [&](auto risk, const Shape& kind, const Settings<One>& own) {
    const CostSummary<One> known = summary_of(fit);
    for (double& cost : costs)
      cost = to_mean * cost + to_tail * risk.tail(kind, own, known, One(cost)).value.lane(0);
  });
}

double Criterion::rounded_influence(const Fit& fit, ConstRow costs) const {
  const double width = fit.tail / tail_share();
  double total = 0;
  for (const double cost : costs) {
    const double excess = cost - fit.quantile;
    total += excess > width ? excess : square(std::max(0.0, excess + width)) / (4 * width);
  }
  return fit.to_mean * mean(costs) + fit.to_tail * total / length(costs);
}

Estimate Criterion::estimate(ConstRow costs) const {
  const Fit fitted = fit(costs);
  const double count = length(costs);
  Vector influences = copy_of(costs), weights;
  to_influences(fitted, influences);
  const double spread = distance(influences, Vector(costs.size(), mean(influences)));
  with_risk(*this, [&](auto risk, const Shape& kind, const Settings<One>& own) {
    for (const double cost : costs) {
      const One slope = risk.tail(kind, own, summary_of(fitted), One(cost)).slope;
      weights.push_back((fitted.to_mean + fitted.to_tail * slope.lane(0)) / count);
    }
    if constexpr (risk.kHasLevel) {
      // The costs at the quantile share what the tail above them lacks.
      const double rest = 1 - count * mean(weights);
      const auto ties = static_cast<double>(std::ranges::count(costs, fitted.quantile));
      for (size_t n = 0; n < costs.size(); ++n)
        weights[n] += costs[n] == fitted.quantile ? rest / ties : 0;
    }
  });
  return {fitted.value, count > 1 ? spread / std::sqrt(count * (count - 1)) : 0,
          std::move(weights)};
}

Score<double> Criterion::score(ConstRow costs) const {
  const auto own = bit_cast<Settings<One>>(settings);
  Scorer<One> scorer{};
  Array<Tally<One>, kScoringBlocks> tallies;
  const auto block = [&](int b) { return tallies[b]; };
  for (int pass = 0; pass < scoring_passes(shape); ++pass) {
    if (pass > 0) scorer.learn(pass - 1, shape, own, block);
    for (Tally<One>& tally : tallies.items) tally.begin_pass();
    for (size_t n = 0; n < costs.size(); ++n)
      scorer.add(pass, shape, own, costs[n], One(0) == 0, tallies.items[n % kScoringBlocks]);
  }
  return bit_cast<Score<double>>(scorer.result(shape, own, false, block));
}

double Criterion::tail_share() const {
  double share = 1;
  with_risk(*this, [&](auto risk, const Shape& /*kind*/, const Settings<One>& own) {
    if constexpr (risk.kHasLevel) share = 1 - risk.level(own).lane(0);
  });
  return share;
}

}  // namespace freemessage::detail::search

// phi at a point, with its scoring error, from passes over the same costs.
//
// The samples are dealt in turn to kScoringBlocks blocks. Each block is spread evenly, and the
// blocks are independent, so their disagreement measures the error. Each has its own Tally, which a
// lane or a thread keeps, and the tallies are always added in the blocks' order.
#pragma once

#include "freemessage/detail/state.hpp"

namespace freemessage::detail {

constexpr int kScoringBlocks = 16;

template <class Real>
struct Score {
  Real objective;      // phi
  Real mean;           // E F
  Real deviation;      // of F
  Real semideviation;  // || R(F - E F) ||_p
  Real error;          // the standard error of phi; 0 if it is exact
  // How far phi would rise or fall with one more cost, well beyond the highest or the lowest. A
  // sample that has missed a tail looks tame, and its error alone would be far too small.
  Real unseen_rise, unseen_fall;
  Array<Real, kScoringBlocks> blocks;  // what each adds to phi, to first order; they sum to 0
};

/// What one block's costs add up to.
template <class Real>
struct Tally {
  Real count = 0;  // of the costs that count: all, unless the study lets some be missing
  Real sum = 0;
  Real highest = -infinity<Real>(), lowest = infinity<Real>();
  Real squares = 0;
  Real tail = 0, tail_slope = 0;  // the risk's Tail

  FM_DEVICE void begin_pass() { squares = tail = tail_slope = 0; }
};

/// A quantile takes passes of its own. Each about halves the costs that it may lie among, and so
/// quarters the error of a CVaR.
FM_DEVICE constexpr int scoring_passes(const Shape& shape) {
  return with_part(AllRisks{}, shape.risk, [](auto risk) { return risk.kHasLevel ? 18 : 2; });
}

/// What the passes so far have found out about a point's costs.
template <class Real>
struct Scorer {
  /// The costs above some value: how many, and the sum of their offsets from the mean.
  struct Above {
    Real count, sum;
  };
  CostSummary<Real> known;
  Above low, high;  // the two ends of a bracket around the quantile

  /// Adds the costs of the lanes that are `present`.
  FM_DEVICE void add(int pass, const Shape& shape, const Settings<Real>& settings, const Real& cost,
                     const auto& present, Tally<Real>& tally) const {
    const auto counts = present && is_finite(shape.on_nan == OnNan::stop ? Real(0) : cost);
    const auto add_to = [&](Real& total, const Real& value) {
      total += select(counts, value, Real(0));
    };
    if (pass == 0) {
      add_to(tally.count, Real(1));
      add_to(tally.sum, cost);
      tally.highest = select(counts, max(tally.highest, cost), tally.highest);
      tally.lowest = select(counts, min(tally.lowest, cost), tally.lowest);
      return;
    }
    const Tail<Real> tail = tail_of(shape, settings, cost);
    add_to(tally.squares, (cost - known.mean) * (cost - known.mean));
    add_to(tally.tail, tail.value);
    add_to(tally.tail_slope, tail.slope);
  }

  /// Ends any pass but the last. `block(b)` is block b's Tally.
  FM_DEVICE void learn(int pass, const Shape& shape, const Settings<Real>& settings, auto block) {
    const Tally<Real> all = total(block);
    if (pass == 0) {
      known = {all.sum / all.count, all.highest, all.lowest, all.sum / all.count};
      low = {all.count, 0};
      high = {0, 0};
      return;
    }
    with_part(AllRisks{}, shape.risk, [&](auto risk) {
      if constexpr (risk.kHasLevel) {
        // The next guess is the mean of the costs in the bracket, which is exact once they tie.
        const Above here{all.tail_slope,
                         fma(all.tail_slope, known.quantile - known.mean, all.tail)};
        const auto is_low = here.count > (1 - risk.level(settings)) * all.count;
        low = {select(is_low, here.count, low.count), select(is_low, here.sum, low.sum)};
        high = {select(is_low, high.count, here.count), select(is_low, high.sum, here.sum)};
        known.quantile = known.mean + ratio(low.sum - high.sum, low.count - high.count);
      }
    });
  }

  FM_DEVICE Score<Real> result(const Shape& shape, const Settings<Real>& settings, bool exact,
                               auto block) const {
    // Chosen so that 95% intervals hold from 16 samples up, for tails as long as a lognormal's.
    constexpr double kUnseenReach = 3.5;
    const Tally<Real> all = total(block);
    const Tail<Real> tail{all.tail / all.count, all.tail_slope / all.count};
    Score<Real> score{};
    score.mean = known.mean;
    score.deviation = sqrt(all.squares / all.count);
    score.semideviation = not_a_number<Real>();
    const Sensitivity<Real> by = with_part(AllRisks{}, shape.risk, [&](auto risk) {
      return risk.conclude(shape, settings, known, tail, score);
    });
    if (exact) return score;

    const auto influence = [&](const Real& count, const Real& costs, const Real& tails) {
      return (by.to_mean * (costs - count * known.mean) +
              by.to_tail * (tails - count * tail.value)) /
             all.count;
    };
    Real filled = 0, squares = 0;
    FM_LOOP
    for (int b = 0; b < kScoringBlocks; ++b) {
      const Tally<Real> own = block(b);
      score.blocks[b] = influence(own.count, own.sum, own.tail);
      squares = fma(score.blocks[b], score.blocks[b], squares);
      filled += min(own.count, Real(1));
    }
    score.error = sqrt(squares * filled / max(filled - 1, Real(1)));
    FM_LOOP
    for (int side = 0; side < 2; ++side) {
      const Real extreme = side == 0 ? known.highest : known.lowest;
      const Real cost = fma(Real(kUnseenReach), extreme - known.mean, known.mean);
      const Real change = influence(Real(1), cost, tail_of(shape, settings, cost).value);
      score.unseen_rise = max(score.unseen_rise, change);
      score.unseen_fall = max(score.unseen_fall, -change);
    }
    return score;
  }

 private:
  FM_DEVICE Tail<Real> tail_of(const Shape& shape, const Settings<Real>& settings,
                               const Real& cost) const {
    return with_part(AllRisks{}, shape.risk,
                     [&](auto risk) { return risk.tail(shape, settings, known, cost); });
  }

  FM_DEVICE static Tally<Real> total(auto block) {
    Tally<Real> all;
    FM_LOOP
    for (int b = 0; b < kScoringBlocks; ++b) {
      const Tally<Real> own = block(b);
      all = {all.count + own.count,          all.sum + own.sum,
             max(all.highest, own.highest),  min(all.lowest, own.lowest),
             all.squares + own.squares,      all.tail + own.tail,
             all.tail_slope + own.tail_slope};
    }
    return all;
  }
};

}  // namespace freemessage::detail

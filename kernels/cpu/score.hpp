// Scores points with a block of samples in each lane. All points see the same samples, so each draw
// serves them all, and a single point fills the lanes too.
#pragma once

#include "freemessage/detail/score.hpp"
#include "freemessage/kernels/cpu/members.hpp"
#include "freemessage/kernels/cpu/oracle.hpp"

namespace freemessage::detail {

template <int W>
class ScoreRun {
  using R = Lanes<double, W>;
  static constexpr int kTurn = kScoringBlocks / W;  // registers that hold one sample of each block
  static constexpr i64 kRememberedBytes = 8 << 20;  // beyond this, each pass evaluates again

 public:
  FM_KERNEL ScoreRun(const CpuContext& context, const Scoring& task, Pack chains, Fork fork)
      : context_(context),
        task_(task),
        chains_(chains),
        fork_(fork),
        registers_((i64{task.samples} + W - 1) / W),
        room_(native::min(registers_,
                          kRememberedBytes / (chains.count * i64{sizeof(R)} * kTurn) * kTurn)),
        points_(chains.count, false),
        settings_(chains.count, false),
        vectors_(i64{chains.count} * (task.shape.dimension + task.shape.parameters), false),
        costs_(chains.count * (room_ + 1), false) {
    const int d = task.shape.dimension;
    for (int lane = 0; lane < W; ++lane) lanes_.set_lane(lane, lane);
    for (int m = 0; m < chains.count; ++m) {
      const Pack chain{chains.first + m, 1};
      R* x = vectors_.at(i64{m} * (d + task.shape.parameters));
      for (int i = 0; i < d; ++i) x[i] = task.chains.input[task.chains.index(i, chain.first)];
      // The odd register between the points' costs keeps them from sharing sets of the cache.
      Point& point =
          *new (points_.at(m)) Point{x, x + d, settings_.at(m), costs_.at(m * (room_ + 1)), {}, {}};
      if (m > 0 && task.chains.config[chain.first] == task.chains.config[chain.first - 1]) {
        point.parameters = points_[m - 1].parameters;
        point.settings = points_[m - 1].settings;
      } else {
        load_settings(task.chains, chain, settings_[m], x + d);
      }
    }
  }

  void run() {
    for (int pass = 0; pass < scoring_passes(task_.shape); ++pass) {
      for (i64 first = 0; first < registers_; first += room_) {
        const i64 count = native::min(room_, registers_ - first);
        if (pass == 0 || room_ < registers_) evaluate(first, count);
        for (int m = 0; m < chains_.count; ++m) {
          if (pass == 0) keep(m, first, count);
          add_up(points_[m], pass, first, count);
        }
      }
      for (int m = 0; m < chains_.count; m += W) end_pass(m, pass);
    }
  }

 private:
  struct Point {
    const R *x, *parameters;
    const Settings<R>* settings;
    R* costs;
    Scorer<R> scorer;
    Array<Tally<R>, kTurn> tallies;
  };

  void evaluate(i64 first, i64 count) {
    first_ = first, count_ = count;
    if (fork_.parts == 1) return evaluate_part(0);
    fork_.run(
        fork_.parts,
        [](void* self, int part) { static_cast<ScoreRun*>(self)->evaluate_part(part); }, this);
  }

  /// Lane l of register n holds sample n W + l.
  FM_KERNEL void evaluate_part(int part) const {
    const i64 first = first_, each = ((count_ - 1) / kTurn / fork_.parts + 1) * kTurn;
    const i64 from = first + part * each, to = native::min(first + count_, from + each);
    Draws<R> draws(task_.shape, context_.draw_counts, 1, 0, task_.table, 0);
    const Buffer<R> outputs(task_.shape.outputs);
    const auto value = context_.cost->f64.value;
    const ScoredOutput scored = task_.scored;
    const bool is_plain = scored.output == 0 && !scored.counts && scored.sign > 0;
    Words<W> blocks;
    for (int lane = 0; lane < W; ++lane) blocks.set_lane(lane, lane);
    // Turn by turn, since the draws start afresh whenever the lanes take other blocks.
    for (int turn = 0; turn < kTurn; ++turn) {
      if (!task_.exact) draws.set_replicates(blocks + static_cast<u32>(turn * W));
      for (i64 n = from + turn; n < to; n += kTurn) {
        const auto lanes = static_cast<int>(native::min<i64>(W, task_.samples - n * W));
        if (task_.exact)
          draws.force_rows(static_cast<u32>(n * W), lanes);
        else
          draws.draw_samples(n / kTurn, 0U);
        for (int m = 0; m < chains_.count; ++m) {
          throw_if_stopped(context_);
          const Point& point = points_[m];
          const Evaluation<R> evaluation{draws.tapes(), point.parameters, task_.shape.dimension,
                                         lanes, outputs.at(0)};
          R& cost = point.costs[n - first];
          value(&evaluation, point.x, &cost);
          if (!is_plain) cost = scored.of(scored.output > 0 ? outputs[scored.output - 1] : cost);
        }
      }
    }
  }

  void keep(int m, i64 first, i64 count) const {
    for (i64 n = first * W; n < native::min<i64>(task_.kept, (first + count) * W); ++n)
      store(m, kFields<Score> + static_cast<int>(n), points_[m].costs[n / W - first].lane(n % W));
  }

  FM_KERNEL void add_up(Point& point, int pass, i64 first, i64 count) const {
    const Shape shape = task_.shape;  // a copy, which no call can change
    const i64 full = native::min(count, task_.samples / W - first);
    for (int turn = 0; turn < kTurn; ++turn) {
      Tally<R> tally = point.tallies[turn];
      if (first == 0) tally.begin_pass();
      i64 n = turn;
      // Two loops for the usual case, in which the compiler can drop every branch and mask.
      const auto add_usual = [&](int known_pass) {
        Shape usual{};
        usual.risk = Semideviation::kId;
        usual.power = Power::two;
        for (; n < full; n += kTurn)
          point.scorer.add(known_pass, usual, *point.settings, point.costs[n], R(0) == 0, tally);
      };
      if (shape.on_nan == OnNan::stop && pass == 0)
        add_usual(0);
      else if (shape.on_nan == OnNan::stop && shape.risk == Semideviation::kId &&
               shape.power == Power::two && !shape.softplus)
        add_usual(1);
      for (; n < count; n += kTurn) {
        const auto present = lanes_ < static_cast<double>(task_.samples - (first + n) * W);
        point.scorer.add(pass, shape, *point.settings, point.costs[n], present, tally);
      }
      point.tallies[turn] = tally;
    }
  }

  /// Straight from memory, where `lane` would load the whole register.
  FM_DEVICE static double lane_of(const R& lanes, int lane) {
    double value = 0;
    __builtin_memcpy(&value, reinterpret_cast<const char*>(&lanes) + lane * sizeof value,
                     sizeof value);
    return value;
  }

  /// Here the lanes hold points, from the `first` on, so that one register concludes many.
  FM_KERNEL void end_pass(int first, int pass) const {
    const Pack pack{chains_.first + first, native::min(W, chains_.count - first)};
    Array<const double*, W> rows;
    Array<Array<double, W>, kFields<Scorer>> scorers;
    for (int m = 0; m < W; ++m) {
      const Point& point = points_[first + native::min(m, pack.count - 1)];
      rows[m] = reinterpret_cast<const double*>(&point.tallies);
      for (int k = 0; k < kFields<Scorer>; ++k)
        scorers[k][m] = lane_of(reinterpret_cast<const R*>(&point.scorer)[k], 0);
    }
    Array<R, kScoringBlocks * kFields<Tally>> tallies;
    load_rows(rows.items, kScoringBlocks * kFields<Tally>, tallies.items);
    auto scorer = gather<Scorer, R>([&](int k) { return bit_cast<R>(scorers[k]); });
    const Buffer<R> parameters(task_.shape.parameters);
    Settings<R> settings;
    load_settings(task_.chains, pack, settings, parameters.at(0));
    const auto block = [&](int b) {
      return gather<Tally, R>(
          [&](int k) { return tallies[(b / W * kFields<Tally> + k) * W + b % W]; });
    };
    if (pass + 1 == scoring_passes(task_.shape)) {
      return scatter(
          scorer.result(task_.shape, settings, task_.exact, block),
          [&](int field, const R& value) { store_field(task_.chains, pack, field, value); });
    }
    scorer.learn(pass, task_.shape, settings, block);
    for (int m = 0; m < pack.count; ++m) {
      points_[first + m].scorer = gather<Scorer, R>(
          [&](int k) { return lane_of(reinterpret_cast<const R*>(&scorer)[k], m); });
    }
  }

  void store(int m, int field, double value) const {
    task_.chains.output[task_.chains.index(field, chains_.first + m)] = value;
  }

  R lanes_ = 0;
  const CpuContext& context_;
  const Scoring& task_;
  Pack chains_;
  Fork fork_;
  i64 first_ = 0, count_ = 0;  // of the registers that are being evaluated
  i64 registers_, room_;       // of costs: in all, and those that each point holds at once
  Buffer<Point> points_;
  Buffer<Settings<R>> settings_;
  Buffer<R> vectors_, costs_;
};

template <int W>
FM_KERNEL void score_points(const CpuContext& context, const Scoring& task, Pack chains,
                            Fork fork) {
  ScoreRun<W>(context, task, chains, fork).run();
}

}  // namespace freemessage::detail

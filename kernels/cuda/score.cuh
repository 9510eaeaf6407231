// Scoring, with a thread for each block of samples. The sums run in the CPU's order.
#pragma once

#include "freemessage/detail/score.hpp"
#include "freemessage/kernels/cuda/chain.cuh"

namespace freemessage::detail {

/// A chain's scoring, as it stands in memory between two launches.
struct StoredScoring {
  using Real = Lanes<double, 1>;
  const ScoreLaunch& launch;
  int chain;

  FM_DEVICE double& scorer_field(int field) const {
    return launch.scorers[launch.task.chains.index(field, chain)];
  }
  FM_DEVICE double& tally_field(int field, int block) const {
    return launch.tallies[launch.task.chains.index(field, chain) * kScoringBlocks + block];
  }
  FM_DEVICE Scorer<Real> scorer() const {
    if (launch.pass == 0) return {};
    return gather<Scorer, Real>([&](int field) { return scorer_field(field); });
  }
  FM_DEVICE Tally<Real> tally(int block) const {
    return gather<Tally, Real>([&](int field) { return tally_field(field, block); });
  }
  FM_DEVICE void output(int field, const Real& value) const {
    launch.task.chains.output[launch.task.chains.index(field, chain)] = value.lane(0);
  }

  FM_DEVICE void end_pass() const {
    const Scoring& task = launch.task;
    Scorer<Real> now = scorer();
    const auto block = [&](int b) { return tally(b); };
    const Settings<Real> settings = read_settings<Real>(task.chains, chain);
    if (launch.pass + 1 < scoring_passes(task.shape)) {
      now.learn(launch.pass, task.shape, settings, block);
      scatter(now, [&](int field, const Real& value) { scorer_field(field) = value.lane(0); });
    } else {
      scatter(now.result(task.shape, settings, task.exact, block),
              [&](int field, const Real& value) { output(field, value); });
    }
  }
};

template <class Spec>
__device__ __forceinline__ void score_thread(const ScoreLaunch& launch) {
  using Real = Lanes<double, 1>;
  const Scoring& task = launch.task;
  const Chains& chains = task.chains;
  const u32 thread = blockIdx.x * Spec::kThreads + threadIdx.x;
  const bool ends_pass = launch.first == launch.last;
  const int chain = static_cast<int>(ends_pass ? thread : thread / kScoringBlocks);
  if (chain >= chains.count) return;
  const StoredScoring scoring{launch, chain};
  if (ends_pass) return scoring.end_pass();

  const int block = static_cast<int>(thread % kScoringBlocks);
  const Solo<Spec::kDimension> team{task.shape.dimension};
  const auto x = stored_point<Spec::kDimension, Real>(team, chains.input + chain, chains.count);
  const Settings<Real> settings = read_settings<Real>(chains, chain);
  Shape shape = task.shape;
  shape.keep_to_philox();
  DeviceOracle<Spec, Solo<Spec::kDimension>, int> oracle(shape, chains, chain, block, task.table,
                                                         team, 0);
  const Scorer<Real> scorer = scoring.scorer();
  Tally<Real> tally = launch.pass == 0 && launch.first == 0 ? Tally<Real>{} : scoring.tally(block);
  if (launch.first == 0) tally.begin_pass();

#pragma unroll 1
  for (u32 turn = launch.first; turn < launch.last; ++turn) {
    const u32 n = turn * kScoringBlocks + block;
    if (n >= task.samples) break;
    oracle.draw_sample(0, turn, 0, task.exact ? n : kAnyRow);
    const Real own = oracle.value(x, 0);
    const int output = task.scored.output;
    const Real cost = task.scored.of(output > 0 ? oracle.output(output - 1) : own);
    if (launch.pass == 0 && n < task.kept) scoring.output(kFields<Score> + n, cost);
    scorer.add(launch.pass, task.shape, settings, cost, Real(0) == 0, tally);
  }
  scatter(tally,
          [&](int field, const Real& value) { scoring.tally_field(field, block) = value.lane(0); });
}

}  // namespace freemessage::detail

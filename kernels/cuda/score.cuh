#pragma once

#include "freemessage/detail/score.hpp"
#include "freemessage/kernels/cuda/chain.cuh"

namespace freemessage::detail {

/// A thread for each chain, summing in the CPU's order.
template <class Spec>
__device__ __forceinline__ void score_thread(const ScoreLaunch& launch) {
  using Real = Lanes<double, 1>;
  const Scoring& task = launch.task;
  const Chains& chains = task.chains;
  const int chain = blockIdx.x * Spec::kThreads + threadIdx.x;
  if (chain >= chains.count) return;

  const Solo<Spec::kDimension> team{task.shape.dimension};
  const auto x = [&] {
    const Strided<const Real> stored{reinterpret_cast<const Real*>(chains.input) + chain,
                                     static_cast<u64>(chains.count)};
    if constexpr (Spec::kDimension == 0) {
      return stored;
    } else {
      Array<Real, Spec::kDimension> copy;
      team.each([&](int i) { copy[i] = stored[i]; });
      return copy;
    }
  }();
  const auto store = [&](int field, const Real& value) {
    chains.output[chains.index(field, chain)] = value.lane(0);
  };
  const Settings<Real> settings = read_settings<Real>(chains, chain);
  DeviceOracle<Spec, Solo<Spec::kDimension>, int> oracle(task.shape, chains, chain, task.table,
                                                         team, 0);
  Scorer<Real> scorer;
  if (launch.pass > 0 || launch.first > 0)
    scorer =
        gather<Scorer, Real>([&](int field) { return chains.output[chains.index(field, chain)]; });

#pragma unroll 1
  for (u32 n = launch.first; n < launch.last; ++n) {
    oracle.draw_sample(0, n, 0, task.exact ? n : kAnyRow);
    const Real cost = oracle.value(x, 0);
    if (launch.pass == 0 && n < task.kept) store(kFields<Score> + n, cost);
    scorer.add(launch.pass, task.shape, settings, cost);
  }

  const bool ends_pass = launch.last == task.samples;
  if (ends_pass && launch.pass == 0) scorer.end_first_pass();
  if (ends_pass && launch.pass == 1)
    scatter(scorer.result(task.shape, settings), store);
  else
    scatter(scorer, store);
}

}  // namespace freemessage::detail

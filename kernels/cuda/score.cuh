#pragma once

#include "freemessage/detail/score.hpp"
#include "freemessage/kernels/cuda/chain.cuh"

namespace freemessage::detail {

/// A thread for each chain, summing in the CPU's order.
template <class Spec>
__device__ __forceinline__ void score_thread(const ScoreLaunch& launch) {
  using Real = Lanes<double, 1>;
  const Scoring& order = launch.order;
  const Chains& chains = order.chains;
  const int chain = blockIdx.x * Spec::kThreads + threadIdx.x;
  if (chain >= chains.count) return;

  const Solo<Spec::kDimension> team{order.shape.dimension};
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
  const Settings<Real> settings = read_settings<Real>(order.shape, chains, chain);
  const Profile<Real> profile{order.shape, settings};
  DeviceOracle<Spec, Solo<Spec::kDimension>, int> oracle(order.shape, chains, chain, order.table,
                                                         team, 0);
  Scorer<Real> scorer;
  if (launch.pass > 0 || launch.first > 0)
    scorer =
        gather<Scorer, Real>([&](int field) { return chains.output[chains.index(field, chain)]; });

#pragma unroll 1
  for (u32 n = launch.first; n < launch.last; ++n) {
    oracle.draw_sample(0, n, 0, order.exact ? n : kAnyRow);
    const Real cost = oracle.value(x, 0);
    if (launch.pass == 0 && n < order.kept) store(kFields<Score> + n, cost);
    scorer.add(launch.pass, profile, cost);
  }

  const bool ends_pass = launch.last == order.samples;
  if (ends_pass && launch.pass == 0) scorer.end_first_pass(order.samples);
  if (ends_pass && launch.pass == 1)
    scatter(scorer.result(profile, order.samples), store);
  else
    scatter(scorer, store);
}

}  // namespace freemessage::detail

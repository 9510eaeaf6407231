// The costs of points on runs of samples, for a search, with a thread for each evaluation.
#pragma once

#include "freemessage/kernels/cuda/chain.cuh"

namespace freemessage::detail {

template <class Spec, bool kLowRank = false>
__device__ __forceinline__ void evaluate_thread(const ValuesLaunch<typename Spec::T>& launch) {
  using Real = typename Spec::Real;
  const Chains& chains = launch.chains;
  // Neighbouring threads take neighbouring points, so that loads and stores coalesce.
  const u32 thread = blockIdx.x * blockDim.x + threadIdx.x;
  const int point = static_cast<int>(thread % chains.count);
  const u32 n = thread / chains.count;
  if (n >= launch.samples) return;

  const Solo<Spec::kDimension> team{launch.shape.dimension};
  const auto x = [&] {
    if constexpr (kLowRank)
      return LowRankPoint<Real, double, Strided<const Real>>{
          launch.matrices, launch.rank, probe_settings(launch.shape, chains, point) + 2,
          stored_point<0, Real>({}, launch.points + point, chains.count)};
    else
      return stored_point<Spec::kDimension, Real>(team, launch.points + point, chains.count);
  }();
  Shape shape = launch.shape;
  shape.keep_to_philox();
  DeviceOracle<Spec, Solo<Spec::kDimension>, int> oracle(
      shape, chains, point, chains.replicate[point], launch.table, team, 0);
  const u64 sample = launch.lists_samples ? static_cast<u64>(chains.input[chains.index(n, point)])
                                          : static_cast<u64>(chains.input[point]) + n;
  oracle.draw_sample(0, sample / kSamplesInAStep, static_cast<int>(sample % kSamplesInAStep));
  chains.output[chains.index(n, point)] = oracle.value(x, 0).lane(0);
  for (int k = 0; k < shape.outputs; ++k)
    chains.output[chains.index((k + 1) * launch.samples + n, point)] = oracle.output(k).lane(0);
}

template <class Spec>
__device__ __forceinline__ void evaluate_low_rank(const ValuesLaunch<typename Spec::T>& launch) {
  evaluate_thread<Spec, true>(launch);
}

}  // namespace freemessage::detail

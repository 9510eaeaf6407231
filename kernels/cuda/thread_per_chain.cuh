// A thread for each chain. It does the CPU's operations in the CPU's order, so it gives its bits.
#pragma once

#include "freemessage/kernels/cuda/chain.cuh"

namespace freemessage::detail {

template <class Spec>
__device__ __forceinline__ void advance_thread(const AdvanceLaunch<typename Spec::T>& launch) {
  using Real = typename Spec::Real;
  const int count = launch.task.chains.count;
  const int chain = blockIdx.x * Spec::kThreads + threadIdx.x;
  if (chain >= count) return;
  const Strided<Real> scratch{reinterpret_cast<Real*>(launch.scratch) + chain,
                              static_cast<u64>(count)};
  run_chain<Spec>(launch, chain, Solo<Spec::kDimension>{launch.task.shape.dimension}, scratch, true,
                  [](auto rule, auto& running, u64 step)
                      FM_INLINE { take_step<decltype(rule)>(running, step); });
}

}  // namespace freemessage::detail

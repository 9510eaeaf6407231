// A thread for each chain. It does the CPU's operations in the CPU's order, so it gives its bits.
#pragma once

#include "freemessage/kernels/cuda/chain.cuh"

namespace freemessage::detail {

template <class Spec>
__device__ __forceinline__ void advance_thread(const AdvanceLaunch<typename Spec::T>& launch) {
  using Real = typename Spec::Real;
  const int count = launch.order.chains.count;
  const int chain = blockIdx.x * Spec::kThreads + threadIdx.x;
  if (chain >= count) return;
  const Strided<Real> scratch{reinterpret_cast<Real*>(launch.scratch) + chain,
                              static_cast<u64>(count)};
  run_chain<Spec>(launch.order, chain, Solo<Spec::kDimension>{launch.order.shape.dimension},
                  scratch, true, [](auto& k, u64 step) FM_INLINE {
                    with_kernel_method<Spec>(k.shape, [&](auto method) FM_INLINE {
                      take_step<decltype(method)>(k, step);
                    });
                  });
}

}  // namespace freemessage::detail

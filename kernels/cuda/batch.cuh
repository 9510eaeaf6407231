// The threads of a block, or of several, share one chain's minibatch. Sums run in another order
// than on the CPU, so results agree with it to rounding. The order is fixed, so they repeat bit for
// bit.
#pragma once

#include <cub/warp/warp_reduce.cuh>

#include "freemessage/kernels/cuda/chain.cuh"

namespace freemessage::detail {

constexpr int kWarpSize = 32;

/// Replaces each of N values by its sum over the block, in every thread. Its callers are FM_DEVICE,
/// so it needs a body for the host that is never run.
template <int Threads, int N, class T>
FM_DEVICE void add_over_block([[maybe_unused]] Array<Lanes<T, 1>, N>& values) {
#ifdef __CUDA_ARCH__
  constexpr int kWarps = Threads / kWarpSize;
  using WarpReduce = cub::WarpReduce<T>;
  __shared__ typename WarpReduce::TempStorage storage[N][kWarps];
  __shared__ T partial[N][kWarps];
  const int warp = threadIdx.x / kWarpSize;
#pragma unroll
  for (int i = 0; i < N; ++i) {
    const T total = WarpReduce(storage[i][warp]).Sum(values[i].lane(0));  // valid in lane 0
    if (threadIdx.x % kWarpSize == 0) partial[i][warp] = total;
  }
  __syncthreads();
#pragma unroll
  for (int i = 0; i < N; ++i) {
    T total = partial[i][0];
#pragma unroll
    for (int other = 1; other < kWarps; ++other) total += partial[i][other];
    values[i] = total;
  }
  __syncthreads();  // before the next call writes `partial`
#endif
}

template <int Threads, class Chain, class Real>
FM_OUT_OF_LINE Sums<Real> sum_over_block(Chain& chain, const Sums<Real>& own) {
  constexpr int kAtOnce = 8;
  chain.team.share(divide_up(chain.team.size(), kAtOnce), [&](int group) {
    const int first = group * kAtOnce;
    Array<Real, kAtOnce> values;
    FM_UNROLL
    for (int i = 0; i < kAtOnce; ++i)
      values[i] = first + i < chain.team.size() ? chain.gradient[first + i] : Real(0);
    add_over_block<Threads>(values);
    FM_UNROLL
    for (int i = 0; i < kAtOnce; ++i) {
      if (first + i < chain.team.size()) chain.gradient[first + i] = values[i];
    }
  });
  auto sums = bit_cast<Array<Real, kFields<Sums>>>(own);
  add_over_block<Threads>(sums);
  return bit_cast<Sums<Real>>(sums);
}

/// The block's threads share the minibatch. Each holds a copy of the chain and updates it alike,
/// which costs no more than waiting for one of them would.
template <class Spec>
__device__ __forceinline__ void advance_batch(const AdvanceLaunch<typename Spec::T>& launch) {
  using Real = typename Spec::Real;
  constexpr int kThreads = Spec::kThreads;
  const int d = launch.task.shape.dimension;
  const int thread = threadIdx.x;
  const Strided<Real> scratch{reinterpret_cast<Real*>(launch.scratch) +
                                  blockIdx.x * launch.scratch_size * kThreads + thread,
                              kThreads};
  run_chain<Spec>(launch, blockIdx.x, Solo<Spec::kDimension>{d}, scratch, true,
                  [thread]<class Rule>(Rule, auto& chain, u64 step) FM_INLINE {
                    // A thread with no items of its own adds zeros.
                    const int items = chain.shape.items();
                    const int each = divide_up(items, kThreads);
                    Rule::begin(chain, step);
                    const Sums<Real> own = sum_items<Rule>(chain, step, thread * each,
                                                           native::min(items, (thread + 1) * each));
                    finish_step<Rule>(chain, sum_over_block<kThreads>(chain, own), step);
                  });
}

/// The same with several blocks for each chain, and two launches for one step: see AdvanceLaunch.
template <class Spec>
__device__ __forceinline__ void advance_spread(const AdvanceLaunch<typename Spec::T>& launch) {
  using Real = typename Spec::Real;
  constexpr int kThreads = Spec::kThreads;
  const int d = launch.task.shape.dimension, width = partial_sum_size(launch.task.shape);
  const int thread = threadIdx.x, blocks = launch.blocks_per_chain;
  const bool ends_step = launch.part == decltype(launch.part)::total;
  const int index = ends_step ? blockIdx.x : blockIdx.x / blocks, block = blockIdx.x % blocks;
  Real* partial =
      reinterpret_cast<Real*>(launch.partial_sums) + static_cast<u64>(index) * (blocks + 1) * width;
  const Strided<Real> scratch{reinterpret_cast<Real*>(launch.scratch) +
                                  blockIdx.x * launch.scratch_size * kThreads + thread,
                              kThreads};
  run_chain<Spec>(launch, index, Solo<Spec::kDimension>{d}, scratch, ends_step,
                  [=]<class Rule>(Rule, auto& chain, u64 step) FM_INLINE {
                    const int items = chain.shape.items(),
                              each = divide_up(items, blocks * kThreads);
                    const int first = (block * kThreads + thread) * each;
                    Rule::begin(chain, step);
                    Sums<Real> own = sum_items<Rule>(
                        chain, step, first, ends_step ? 0 : native::min(items, first + each));
#pragma unroll 1
                    for (int other = thread; ends_step && other < blocks; other += kThreads) {
                      const Real* sums = partial + other * width;
                      chain.team.each([&](int i) { chain.gradient[i] += sums[i]; });
                      own.add(gather<Sums, Real>([&](int field) { return sums[d + field]; }));
                    }
                    const Sums<Real> all = sum_over_block<kThreads>(chain, own);
                    if (ends_step) return finish_step<Rule>(chain, all, step);
                    if (thread != 0) return;
                    Real* sums = partial + block * width;
                    chain.team.each([&](int i) { sums[i] = chain.gradient[i]; });
                    scatter(all, [&](int field, const Real& value) { sums[d + field] = value; });
                  });
}

}  // namespace freemessage::detail

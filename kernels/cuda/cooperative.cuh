// A block or several for each chain; a block may be a single warp. Sums run in another order than
// on the CPU, so results agree with it to rounding. The order is fixed, so they repeat bit for bit.
#pragma once

#include <cub/warp/warp_reduce.cuh>

#include "freemessage/kernels/cuda/chain.cuh"

namespace freemessage::detail {

constexpr int kWarpSize = 32;

/// Replaces each of N values by its reduction over the block, in every thread.
template <int Threads, int N, class T, class Combine>
__device__ __forceinline__ void all_reduce(Array<Lanes<T, 1>, N>& values, Combine combine) {
  constexpr int kWarps = Threads / kWarpSize;
  using WarpReduce = cub::WarpReduce<T>;
  __shared__ typename WarpReduce::TempStorage storage[N][kWarps];
  __shared__ T partial[N][kWarps];
  const int warp = threadIdx.x / kWarpSize;
#pragma unroll
  for (int i = 0; i < N; ++i) {
    const T total =
        WarpReduce(storage[i][warp]).Reduce(values[i].lane(0), combine);  // valid in lane 0
    if (threadIdx.x % kWarpSize == 0) partial[i][warp] = total;
  }
  __syncthreads();
#pragma unroll
  for (int i = 0; i < N; ++i) {
    T total = partial[i][0];
#pragma unroll
    for (int other = 1; other < kWarps; ++other) total = combine(total, partial[i][other]);
    values[i] = total;
  }
  __syncthreads();  // before the next call writes `partial`
}

struct Add {
  template <class T>
  __device__ T operator()(T a, T b) const {
    return a + b;
  }
};
struct Larger {
  template <class T>
  __device__ T operator()(T a, T b) const {
    return native::max(a, b);
  }
};

/// A team whose threads take turns at the coordinates. See Solo for the interface. Its members are
/// FM_DEVICE like their callers, and so need a body for the host that is never run.
template <int Threads>
struct Block {
  int dimension;

  FM_DEVICE int size() const { return dimension; }

  template <class Function>
  FM_DEVICE void share([[maybe_unused]] int count, [[maybe_unused]] Function f) const {
#ifdef __CUDA_ARCH__
#pragma unroll 1  // a thread has few turns
    for (int i = threadIdx.x; i < count; i += Threads) f(i);
#endif
  }
  template <class Function>
  FM_DEVICE void each(Function f) const {
    share(dimension, f);
  }

  template <class Real, class Fold>
  FM_DEVICE Real sum(Fold add) const {
    Real total = -0.0;
    each([&](int i) { total = add(i, total); });
    return reduced(total, Add{});
  }

  template <class Vector>
  FM_DEVICE auto largest(const Vector& v) const {
    auto best = -infinity<decltype(-v[0])>();
    each([&](int i) { best = max(best, v[i]); });
    return reduced(best, Larger{});
  }

  FM_DEVICE void sync() const {
#ifdef __CUDA_ARCH__
    __syncthreads();
#endif
  }

  template <class Real, int N, class Combine>
  FM_DEVICE static void reduce([[maybe_unused]] Array<Real, N>& values,
                               [[maybe_unused]] Combine combine) {
#ifdef __CUDA_ARCH__
    all_reduce<Threads>(values, combine);
#endif
  }

 private:
  template <class Real, class Combine>
  FM_DEVICE static Real reduced(const Real& value, Combine combine) {
    Array<Real, 1> values{{value}};
    reduce(values, combine);
    return values[0];
  }
};

/// The block's threads share the coordinates, and keep the vectors in global memory.
template <class Spec>
__device__ __forceinline__ void advance_dimension(const AdvanceLaunch<typename Spec::T>& launch) {
  using Real = typename Spec::Real;
  const int d = launch.task.shape.dimension;
  const Strided<Real> scratch{
      reinterpret_cast<Real*>(launch.scratch) + blockIdx.x * launch.scratch_size, 1};
  run_chain<Spec>(launch, blockIdx.x, Block<Spec::kThreads>{d}, scratch, threadIdx.x == 0,
                  [](auto rule, auto& chain, u64 step)
                      FM_INLINE { take_step<decltype(rule)>(chain, step); });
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
    Block<Threads>::reduce(values, Add{});
    FM_UNROLL
    for (int i = 0; i < kAtOnce; ++i) {
      if (first + i < chain.team.size()) chain.gradient[first + i] = values[i];
    }
  });
  auto sums = bit_cast<Array<Real, kFields<Sums>>>(own);
  Block<Threads>::reduce(sums, Add{});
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
  run_chain<Spec>(launch, blockIdx.x, Solo<Spec::kDimension>{d}, scratch, thread == 0,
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
  const int d = launch.task.shape.dimension, width = d + kFields<Sums>;
  const int thread = threadIdx.x, blocks = launch.blocks_per_chain;
  const bool ends_step = launch.ends_step;
  const int index = ends_step ? blockIdx.x : blockIdx.x / blocks, block = blockIdx.x % blocks;
  Real* partial =
      reinterpret_cast<Real*>(launch.partial_sums) + static_cast<u64>(index) * blocks * width;
  const Strided<Real> scratch{reinterpret_cast<Real*>(launch.scratch) +
                                  blockIdx.x * launch.scratch_size * kThreads + thread,
                              kThreads};
  run_chain<Spec>(launch, index, Solo<Spec::kDimension>{d}, scratch, ends_step && thread == 0,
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

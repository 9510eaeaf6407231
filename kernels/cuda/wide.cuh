// Chains with many variables. A block's threads share the coordinates of the draws, the probes and
// the update, and its first thread takes the cost and every sum in order. So these give the CPU's
// bits, with any number of threads and blocks.
#pragma once

#include "freemessage/kernels/cuda/chain.cuh"

namespace freemessage::detail {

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

  /// `f(solo)` from the first thread, which sees all that the others have written.
  template <class Function>
  FM_DEVICE auto alone(Function f) const {
    const Solo<0> solo{dimension};
#ifdef __CUDA_ARCH__
    using Result = decltype(f(solo));
    using Bits = Array<u32, sizeof(Result) / sizeof(u32)>;
    __shared__ Bits result;
    __syncthreads();
    if (threadIdx.x == 0) result = bit_cast<Bits>(f(solo));
    __syncthreads();
    return bit_cast<Result>(result);
#else
    return f(solo);
#endif
  }

  template <class Real, class Fold>
  FM_DEVICE Real sum(Fold add) const {
    return alone([&](const Solo<0>& solo) { return solo.template sum<Real>(add); });
  }
  template <class Vector>
  FM_DEVICE auto largest(const Vector& v) const {
    return alone([&](const Solo<0>& solo) { return solo.largest(v); });
  }

  FM_DEVICE void sync() const {
#ifdef __CUDA_ARCH__
    __syncthreads();
#endif
  }
};

template <class Spec, class Step>
__device__ __forceinline__ void run_in_block(const AdvanceLaunch<typename Spec::T>& launch,
                                             int chain, bool stores, Step take_one) {
  using Real = typename Spec::Real;
  Real* scratch = reinterpret_cast<Real*>(launch.scratch) + blockIdx.x * launch.scratch_size;
  run_chain<Spec>(launch, chain, Block<Spec::kThreads>{launch.task.shape.dimension},
                  Strided<Real>{scratch, 1}, stores, take_one);
}

/// A block for each chain, which takes the items of a minibatch in turn.
template <class Spec>
__device__ __forceinline__ void advance_dimension(const AdvanceLaunch<typename Spec::T>& launch) {
  run_in_block<Spec>(launch, blockIdx.x, true, [](auto rule, auto& chain, u64 step) FM_INLINE {
    take_step<decltype(rule)>(chain, step);
  });
}

/// One chain's rows of AdvanceLaunch::partial_sums: one for each item of this round, and the total.
template <class Real>
struct Round {
  Real* rows;
  u64 width;
  int dimension, first, count, total;

  __device__ Real* gradient(int row) const { return rows + row * width; }
  __device__ Sums<Real>& sums(int row) const {
    return *reinterpret_cast<Sums<Real>*>(gradient(row) + dimension);
  }
  template <class Base>
  __device__ Base& base(int row) const {
    static_assert(sizeof(Base) <= sizeof(Sums<Real>));
    return *reinterpret_cast<Base*>(&sums(row) + 1);
  }
};

/// The first row of the round that has the same sample as this one.
__device__ inline int first_of_sample(int first_item, int row, int directions) {
  return native::max(0, row - (first_item + row) % directions);
}

template <class Rule, class Chain, class Real>
__device__ __forceinline__ void take_one_item(Chain& chain, u64 step, const Round<Real>& round,
                                              int row, bool only_base) {
  using Base = typename Rule::template Base<Real>;
  const int slot = round.first + row, directions = chain.shape.directions;
  chain.oracle.draw_samples(step, slot / directions);
  Base& kept = round.template base<Base>(first_of_sample(round.first, row, directions));
  const Base base = only_base || directions == 1 ? Rule::base(chain, step) : kept;
  if (only_base) {
    if (threadIdx.x == 0) kept = base;
    return;
  }
  const Sums<Real> sums = take_item<Rule>(chain, base, step, slot);
  chain.team.each([&](int i) { round.gradient(row)[i] = chain.gradient[i]; });
  if (threadIdx.x == 0) round.sums(row) = sums;
}

template <class Rule, class Chain, class Real>
__device__ __forceinline__ void add_round(Chain& chain, u64 step, const Round<Real>& round) {
  const bool is_last = round.first + round.count == chain.shape.items();
  chain.team.each([&](int i) {
    Real total = round.first == 0 ? Real(-0.0) : round.gradient(round.total)[i];
    for (int row = 0; row < round.count; ++row) total += round.gradient(row)[i];
    chain.gradient[i] = round.gradient(round.total)[i] = total;
  });
  const Sums<Real> sums = chain.team.alone([&](const Solo<0>& /*solo*/) {
    Sums<Real> total = round.first == 0 ? Sums<Real>() : round.sums(round.total);
    for (int row = 0; row < round.count; ++row) total.add(round.sums(row));
    return round.sums(round.total) = total;
  });
  if (is_last) finish_step<Rule>(chain, sums, step);
}

/// A block for each item of a round of the minibatch: see AdvanceLaunch::Part.
template <class Spec>
__device__ __forceinline__ void advance_items(const AdvanceLaunch<typename Spec::T>& launch) {
  using Real = typename Spec::Real;
  using Part = decltype(launch.part);
  const Shape& shape = launch.task.shape;
  const Part part = launch.part;
  const int blocks = launch.blocks_per_chain, row = blockIdx.x % blocks;
  const int index = part == Part::total ? blockIdx.x : blockIdx.x / blocks;
  const u64 width = partial_sum_size(shape);
  const Round<Real> round{
      reinterpret_cast<Real*>(launch.partial_sums) + width * (blocks + 1) * index,
      width,
      shape.dimension,
      launch.first_item,
      native::min(blocks, shape.items() - launch.first_item),
      blocks};
  if (part != Part::total && row >= round.count) return;
  if (part == Part::bases && first_of_sample(round.first, row, shape.directions) != row) return;
  run_in_block<Spec>(launch, index,
                     part == Part::total && round.first + round.count == shape.items(),
                     [=]<class Rule>(Rule, auto& chain, u64 step) FM_INLINE {
                       Rule::begin(chain, step);
                       if (part == Part::total) return add_round<Rule>(chain, step, round);
                       take_one_item<Rule>(chain, step, round, row, part == Part::bases);
                     });
}

}  // namespace freemessage::detail

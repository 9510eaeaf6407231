// Sorts doubles that hold no NaN: each block sorts a tile by radix, and then runs merge in pairs.
// Sorting is exact, so statistics do not depend on the back end.
//
// CUB's device-wide sorts would have to be compiled ahead of time for every architecture, which
// takes longer than all the CPU's kernels. This is compiled for the one GPU at hand, like the other
// kernels.
#pragma once

#include <cub/block/block_radix_sort.cuh>

#include "freemessage/detail/elementary.hpp"
#include "freemessage/kernels/cuda/interface.hpp"

namespace freemessage::detail {

__device__ inline void sort_tile(const SortLaunch& launch) {
  using Sort = cub::BlockRadixSort<double, kSortThreads, kSortItems>;
  __shared__ typename Sort::TempStorage storage;
  const u64 first = u64{blockIdx.x} * kSortTile + threadIdx.x;
  double values[kSortItems];
#pragma unroll
  for (int i = 0; i < kSortItems; ++i) {
    const u64 at = first + i * kSortThreads;
    values[i] = at < launch.count ? launch.input[at] : infinity<double>();
  }
  Sort(storage).SortBlockedToStriped(values);
#pragma unroll
  for (int i = 0; i < kSortItems; ++i) {
    if (const u64 at = first + i * kSortThreads; at < launch.count) launch.output[at] = values[i];
  }
}

/// How many of a sorted run's values pass `goes_before`. CUB's own searches need <iterator> in
/// CUDA 12, which NVRTC lacks.
__device__ inline u64 count_before(const double* run, u64 size, auto goes_before) {
  u64 low = 0;
  for (u64 high = size; low < high;) {
    const u64 middle = low + (high - low) / 2;
    if (goes_before(run[middle]))
      low = middle + 1;
    else
      high = middle;
  }
  return low;
}

/// Each value finds its own place, by counting the values of the other run that go before it.
__device__ inline void merge_runs(const SortLaunch& launch) {
  const u64 at = u64{blockIdx.x} * kSortThreads + threadIdx.x;
  if (at >= launch.count) return;
  const u64 left = at / (2 * launch.run) * (2 * launch.run);
  const u64 right = native::min(left + launch.run, launch.count);
  const u64 end = native::min(right + launch.run, launch.count);
  const double value = launch.input[at];
  const auto is_less = [value](double other) { return other < value; };
  const auto is_no_more = [value](double other) { return other <= value; };
  const u64 place =
      at < right ? at + count_before(launch.input + right, end - right, is_less)
                 : left + at - right + count_before(launch.input + left, right - left, is_no_more);
  launch.output[place] = value;
}

extern "C" __global__ void __launch_bounds__(kSortThreads) run(const SortLaunch launch) {
  if (launch.run == 0)
    sort_tile(launch);
  else
    merge_runs(launch);
}

}  // namespace freemessage::detail

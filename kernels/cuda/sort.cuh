// Sorts doubles that hold no NaN: each block sorts a tile by radix, and then runs merge in pairs.
// Sorting is exact, so statistics do not depend on the back end.
//
// CUB's device-wide sorts would have to be compiled ahead of time for every architecture, which
// takes longer than all the CPU's kernels. This is compiled for the one GPU at hand, like the other
// kernels.
#pragma once

#include <cub/block/block_radix_sort.cuh>
#include <cub/thread/thread_search.cuh>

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

/// Each value finds its own place, by counting the values of the other run that go before it.
__device__ inline void merge_runs(const SortLaunch& launch) {
  const u64 at = u64{blockIdx.x} * kSortThreads + threadIdx.x;
  if (at >= launch.count) return;
  const u64 left = at / (2 * launch.run) * (2 * launch.run);
  const u64 right = native::min(left + launch.run, launch.count);
  const u64 end = native::min(right + launch.run, launch.count);
  const double value = launch.input[at];
  const u64 place =
      at < right ? at + cub::LowerBound(launch.input + right, end - right, value)
                 : left + at - right + cub::UpperBound(launch.input + left, right - left, value);
  launch.output[place] = value;
}

extern "C" __global__ void __launch_bounds__(kSortThreads) run(const SortLaunch launch) {
  if (launch.run == 0)
    sort_tile(launch);
  else
    merge_runs(launch);
}

}  // namespace freemessage::detail

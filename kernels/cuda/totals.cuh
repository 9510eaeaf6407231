// One pass of the reductions across chains: each block totals one series over one tile of rows.
// The totals are exact, so CUB may add in any order.
#pragma once

#include <cub/block/block_reduce.cuh>

#include "freemessage/kernels/cuda/interface.hpp"

namespace freemessage::detail {

extern "C" __global__ void __launch_bounds__(kTotalsThreads) run(const TotalsLaunch launch) {
  using Reduce = cub::BlockReduce<Totals, kTotalsThreads>;
  __shared__ typename Reduce::TempStorage storage;
  // Neighbouring blocks read the same rows, which they then find in the cache.
  const Inquiry inquiry = launch.inquiries[blockIdx.x % launch.inquiry_count];
  const u64 first = blockIdx.x / launch.inquiry_count * kTotalsTile;
  const u64 last = native::min(first + kTotalsTile, launch.rows);
  Totals own;
  for (u64 row = first + threadIdx.x; row < last; row += kTotalsThreads)
    own.add_row(inquiry, launch.values + row * launch.fields, launch.grades[row]);
  const Totals all = Reduce(storage).Reduce(own, [](Totals a, const Totals& b) {
    a.merge(b);
    return a;
  });
  if (threadIdx.x == 0) launch.output[blockIdx.x] = all;
}

}  // namespace freemessage::detail

// Adds up a search's weighted directions, which it draws again, in the order of
// kernels/cpu/directions.hpp. A thread takes the four coordinates of one Philox block.
#pragma once

#include "freemessage/kernels/cuda/interface.hpp"

namespace freemessage::detail {

extern "C" __global__ void __launch_bounds__(kChainsPerBlock) run(const DirectionSumLaunch launch) {
  using Real = Lanes<float, 1>;
  const int block = static_cast<int>(blockIdx.x * kChainsPerBlock + threadIdx.x);
  const int first = block / 16 * 64 + block % 16;
  if (first >= launch.dimension) return;
  const DirectionSource& source = launch.source;
  const Key key(source.seed);
  Array<Real, 4> sums{}, normals;
#pragma unroll 1
  for (int n = 0; n < launch.count; ++n) {
    store_normals<float>(
        random_block(key, source.address_of(launch.first + n, Words<1>(block % 16)),
                     source.block(DirectionStream::coordinates, block / 16)),
        normals, 0);
    FM_UNROLL
    for (int k = 0; k < 4; ++k) sums[k] = fma(Real(launch.weights[n]), normals[k], sums[k]);
  }
  FM_UNROLL
  for (int k = 0; k < 4; ++k) {
    if (first + 16 * k < launch.dimension) launch.sums[first + 16 * k] = sums[k].lane(0);
  }
}

}  // namespace freemessage::detail

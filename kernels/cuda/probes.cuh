// Draws pairs of probes on the device, from their centres and the numbers of their directions.
#pragma once

#include "freemessage/kernels/cuda/interface.hpp"

namespace freemessage::detail {

/// With the arithmetic of kernels/cpu/directions.hpp.
template <class T>
__device__ __forceinline__ void draw_probes(const ProbesLaunch& launch, int pair, int block) {
  using Real = Lanes<T, 1>;
  const Chains& chains = launch.chains;
  const Matrices& matrices = launch.matrices;
  const int d = launch.shape.dimension, rank = launch.rank;
  const bool of_factors = block >= ProbesLaunch::blocks_for(d);
  if (of_factors) block -= ProbesLaunch::blocks_for(d);
  const DirectionSource source{launch.shape.seed, launch.shape.phase, chains.replicate[2 * pair]};
  Array<Real, 4> normals;
  store_normals<T>(
      random_block(
          Key(source.seed),
          source.address_of(static_cast<u64>(launch.directions[pair]), Words<1>(block % 16)),
          source.block(of_factors ? DirectionStream::factors : DirectionStream::coordinates,
                       block / 16)),
      normals, 0);

  const double* settings = probe_settings(launch.shape, chains, 2 * pair);
  const Real width = settings[0], unit = settings[1];
  const double *centre = settings + 2, *bounds = launch.bounds;
  FM_UNROLL
  for (int k = 0; k < 4; ++k) {
    const int i = block / 16 * 64 + 16 * k + block % 16;
    if (i >= (of_factors ? launch.factors() : d)) break;
    const int place = rank == 0 || of_factors ? i : matrices.place_in_probe(i, rank);
    if (place < 0) continue;
    const Real u = launch.has_given_direction ? Real(centre[d + i]) : normals[k];
    for (int side = 0; side < 2; ++side) {
      const Real own = side == 0 ? width : -width;
      Real number = u;
      if (!of_factors && bounds != nullptr)
        number = probe_in_box<Real>(centre[i], own, unit, u, bounds[i], bounds[d + i]);
      else if (!of_factors)
        number = fma(own, u, Real(centre[i]));
      else if (matrices.is_in_left_factor(i, rank))
        number = u * (own / sqrt(Real(rank)));
      static_cast<T*>(launch.points)[chains.index(place, 2 * pair + side)] = number.lane(0);
    }
  }
}

extern "C" __global__ void __launch_bounds__(kChainsPerBlock) run(const ProbesLaunch launch) {
  // Neighbouring threads take neighbouring pairs, so that their stores coalesce.
  const u64 thread = u64{blockIdx.x} * kChainsPerBlock + threadIdx.x;
  if (thread >= launch.threads()) return;
  const int pairs = launch.chains.count / 2;
  const auto pair = static_cast<int>(thread % pairs), block = static_cast<int>(thread / pairs);
  if (launch.single_precision)
    draw_probes<float>(launch, pair, block);
  else
    draw_probes<double>(launch, pair, block);
}

}  // namespace freemessage::detail

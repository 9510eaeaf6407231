// Copies chosen chains' state: a start to all the chains that share it, or the traced chains out.
#pragma once

#include "freemessage/kernels/cuda/interface.hpp"

namespace freemessage::detail {

extern "C" __global__ void __launch_bounds__(kChainsPerBlock) run(const GatherLaunch launch) {
  const u64 at = u64{blockIdx.x} * kChainsPerBlock + threadIdx.x;
  if (at >= launch.fields * launch.outputs) return;
  launch.output[at] =
      launch.input[at / launch.outputs * launch.inputs + launch.chosen[at % launch.outputs]];
}

}  // namespace freemessage::detail

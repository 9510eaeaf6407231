// Compiles a cost type into the calling program, so that running it needs no compiler.
#pragma once

#include "freemessage/kernels/cpu/fused_step.hpp"
#include "freemessage/study.hpp"

#ifdef __CUDACC__
#include "freemessage/kernels/cuda/precompiled.cuh"
#define FM_TARGET with_cuda
#else
#define FM_TARGET cpu_only
#endif

namespace freemessage {
inline namespace FM_TARGET {

/// For the instruction set that this file is compiled for (try -march=native). In a .cu file it is
/// for the GPU, with scalar code for the CPU.
template <class Cost, int kWidth = FM_WIDTH>
CompiledCost compile() {
  using Model = typename detail::ModelFor<Cost>::Type;
  const detail::CpuCost* cpu = nullptr;
  const detail::CudaCost* cuda = nullptr;
#ifndef __CUDA_ARCH__  // the CPU's kernels throw, which nvcc's pass for the device would refuse
  static constexpr detail::CpuCost kCpu = detail::fused_cpu_cost<Model, kWidth>();
  cpu = &kCpu;
#endif
#ifdef __CUDACC__
  cuda = detail::cuda_cost<Model>();
#endif
  return {cpu, cuda};
}

template <template <class> class Cost, int kWidth = FM_WIDTH>
CompiledCost compile() {
  return compile<detail::GenericModel<Cost>, kWidth>();
}

}  // namespace FM_TARGET
}  // namespace freemessage

#undef FM_TARGET

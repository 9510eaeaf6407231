// Compiles a cost type into the calling program, so that running it needs no compiler.
#pragma once

#include "freemessage/kernels/cpu/cost_kernels.hpp"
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
  static constexpr detail::CpuCost kCpu = detail::cpu_cost<Model, kWidth>();
#ifdef __CUDACC__
  return {&kCpu, detail::cuda_cost<Model>()};
#else
  return {&kCpu, nullptr};
#endif
}

template <template <class> class Cost, int kWidth = FM_WIDTH>
CompiledCost compile() {
  return compile<detail::GenericModel<Cost>, kWidth>();
}

}  // namespace FM_TARGET
}  // namespace freemessage

#undef FM_TARGET

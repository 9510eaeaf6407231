// Kernels for a cost type that nvcc compiles into the user's program. They read the shape at run
// time, so each serves many methods, domains and schedules.
#pragma once

#include <type_traits>

#include "freemessage/kernels/cuda/batch.cuh"
#include "freemessage/kernels/cuda/evaluate.cuh"
#include "freemessage/kernels/cuda/score.cuh"
#include "freemessage/kernels/cuda/thread_per_chain.cuh"
#include "freemessage/kernels/cuda/wide.cuh"

namespace freemessage::detail {

template <class Model, class T, Layout kLayout>
struct PrecompiledSpec
    : KernelSpec<Model, T, kLayout == Layout::thread ? Model::kDimension : 0, kLayout,
                 kLayout == Layout::thread ? kChainsPerBlock : kTeamThreads> {
  using Risks = PrecompiledRisks;
  using Updates = List<PlainUpdate>;
  using Domains = PrecompiledDomains;
  FM_DEVICE static void specialise(Shape& shape) {
    shape.keep_to_philox();
    shape.keep_to_the_plain_step();
  }
  // All the methods together evaluate the cost in more than a dozen places.
  static constexpr bool kInlinesCost = false;
  // Calls put the chain in local memory, which matters little once its vectors are in memory too.
  static constexpr bool kInlined = kLayout == Layout::thread;
};

template <class Spec>
__global__ void __launch_bounds__(Spec::kThreads)
    advance_kernel(const AdvanceLaunch<typename Spec::T> launch) {
  if constexpr (Spec::kLayout == Layout::thread)
    advance_thread<Spec>(launch);
  else if constexpr (Spec::kLayout == Layout::batch)
    advance_batch<Spec>(launch);
  else
    advance_dimension<Spec>(launch);
}

template <class Spec>
__global__ void __launch_bounds__(Spec::kThreads) score_kernel(const ScoreLaunch launch) {
  score_thread<Spec>(launch);
}

template <class Spec>
__global__ void __launch_bounds__(Spec::kThreads)
    evaluate_kernel(const ValuesLaunch<typename Spec::T> launch) {
  evaluate_thread<Spec>(launch);
}

template <class Model, class T>
const void* evaluate_address() {
  return reinterpret_cast<const void*>(evaluate_kernel<PrecompiledSpec<Model, T, Layout::thread>>);
}

template <class Model, class T, Layout kLayout>
const void* advance_address() {
  return reinterpret_cast<const void*>(advance_kernel<PrecompiledSpec<Model, T, kLayout>>);
}

template <class Model>
const CudaCost* cuda_cost() {
  static const CudaCost kernels{
      {{advance_address<Model, float, Layout::thread>(),
        advance_address<Model, float, Layout::batch>(),
        advance_address<Model, float, Layout::dimension>()},
       {advance_address<Model, double, Layout::thread>(),
        advance_address<Model, double, Layout::batch>(),
        advance_address<Model, double, Layout::dimension>()}},
      {evaluate_address<Model, float>(), evaluate_address<Model, double>()},
      reinterpret_cast<const void*>(score_kernel<PrecompiledSpec<Model, double, Layout::thread>>),
      [](const void* kernel, unsigned blocks, int threads, void* argument, void* stream) -> int {
        return cudaLaunchKernel(kernel, dim3(blocks), dim3(threads), &argument, 0,
                                static_cast<cudaStream_t>(stream));
      },
      [](const void* kernel) -> u64 {
        cudaFuncAttributes attributes{};
        cudaFuncGetAttributes(&attributes, kernel);
        return attributes.localSizeBytes;
      }};
  return &kernels;
}

}  // namespace freemessage::detail

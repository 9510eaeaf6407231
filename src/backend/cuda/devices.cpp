#include "backend/cuda.hpp"
#include "backend/cuda/runtime.hpp"

namespace freemessage::detail {
namespace {

constexpr int kOldestArchitecture = 75;

std::string why_no_gpu(cudaError_t status) {
  int driver = 0;
  cudaDriverGetVersion(&driver);
  if (status == cudaErrorStubLibrary || (status == cudaErrorInsufficientDriver && driver == 0))
    return "no NVIDIA driver is installed";
  if (status == cudaErrorInsufficientDriver) {
    return fmt::format(
        "the NVIDIA driver is too old: it supports CUDA {}.{}, but CUDA 13 needs driver 580 or "
        "later",
        driver / 1000, driver % 1000 / 10);
  }
  if (status == cudaErrorNoDevice || status == cudaSuccess)
    return "the driver finds no device; CUDA_VISIBLE_DEVICES may be hiding it";
  return fmt::format("{} (CUDA error {})", cudaGetErrorString(status), static_cast<int>(status));
}

}  // namespace

GpuSearch find_gpus() {
  int count = 0;
  if (const cudaError_t status = cudaGetDeviceCount(&count); status != cudaSuccess || count == 0) {
    cudaGetLastError();
    return {{}, why_no_gpu(status)};
  }
  GpuSearch search;
  for (int index = 0; index < count; ++index) {
    cudaDeviceProp properties{};
    const cudaError_t status = cudaGetDeviceProperties(&properties, index);
    const Gpu gpu{index, properties.name, 10 * properties.major + properties.minor,
                  properties.multiProcessorCount, properties.totalGlobalMem};
    if (status != cudaSuccess) {
      search.problem = why_no_gpu(status);
    } else if (gpu.architecture < kOldestArchitecture) {
      search.problem =
          fmt::format("{} has the unsupported architecture sm_{}; CUDA 13 needs sm_{} or later",
                      gpu.name, gpu.architecture, kOldestArchitecture);
    } else {
      search.gpus.push_back(gpu);
    }
  }
  return search;
}

}  // namespace freemessage::detail

// Finds NVRTC and the headers that the kernels include: in a toolkit, or in NVIDIA's wheels.
#pragma once

#include "backend/cuda.hpp"

namespace freemessage::detail {

struct Toolkit {
  int major;
  fs::path nvrtc;
  std::vector<fs::path> includes;
};

/// The first that suits the GPU and its driver, of CUDA_HOME, CUDA_PATH, the Python environment
/// that we were installed in, and the usual places. Throws RunError if none does.
Toolkit find_toolkit(const Gpu& gpu);

/// Beside the program or the module, or where they were installed. Failing that, the bare name, for
/// the loader to look up.
fs::path find_own_library(const char* name);

}  // namespace freemessage::detail

#pragma once

#include "backend/cuda.hpp"
#include "backend/cuda/runtime.hpp"

namespace freemessage::detail {

bool has_gpu_compiler(const Gpu& gpu);

/// Compiles with NVRTC, or takes the result from the cache. Of the threads and processes that want
/// the same kernel, one compiles it and the others wait.
KernelImages compile_for_gpu(const std::string& source, const Cost& cost, const Gpu& gpu);
bool is_compiled_for_gpu(const std::string& source, const Cost& cost, const Gpu& gpu);

}  // namespace freemessage::detail

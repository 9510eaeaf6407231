#pragma once

#include "backend/cuda/runtime.hpp"
#include "cost/cost.hpp"

namespace freemessage::detail {

bool has_gpu_compiler();

/// Compiles with NVRTC for sm_`architecture`, or takes the result from the cache. NVRTC is opened
/// on first use, so that the program starts on machines without it.
KernelImages compile_for_gpu(const std::string& source, const Cost& cost, int architecture);

}  // namespace freemessage::detail

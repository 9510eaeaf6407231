#pragma once

#include "cost/cost.hpp"
#include "cuda/runtime.hpp"

namespace freemessage::detail {

/// Compiles with NVRTC for sm_`architecture`, or takes the result from the cache. NVRTC is opened
/// on first use, so that the program starts on machines without it.
KernelImages compile_for_gpu(const std::string& source, const Cost& cost, int architecture);

}  // namespace freemessage::detail

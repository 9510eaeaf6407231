#include "backend/cuda.hpp"

namespace freemessage::detail {

GpuSearch find_gpus() {
  return {{},
          "this program was built without CUDA; install the CUDA 13 toolkit and build it again"};
}

std::unique_ptr<Backend> make_cuda_backend(const Plan& /*plan*/, const Options& /*options*/) {
  fail("no usable GPU: {}", find_gpus().problem);
}

}  // namespace freemessage::detail

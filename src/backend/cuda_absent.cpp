#include "backend/cuda.hpp"

namespace freemessage::detail {

std::string why_no_driver() {
  return "this program was built without CUDA; build it again with -DFREEMESSAGE_CUDA=ON";
}
GpuSearch find_gpus() { return {{}, why_no_driver()}; }
std::string describe_compiler(const Gpu& /*gpu*/) { return why_no_driver(); }
std::string why_no_thrust() { return why_no_driver(); }
std::string describe_thrust() { return why_no_driver(); }
GpuSharing gpu_sharing(const Group& /*group*/, const std::string& /*kernel*/) { return {}; }

double gpu_compile_seconds(const Plan& /*plan*/, const std::string& /*kernel*/, const Gpu& /*gpu*/,
                           bool /*heeds_cache*/) {
  return kInfinity;
}

std::unique_ptr<Backend> make_cuda_backend(const Plan& /*plan*/, const Options& /*options*/,
                                           const std::vector<Gpu>& /*gpus*/) {
  fail("no usable GPU: {}", why_no_driver());
}

}  // namespace freemessage::detail

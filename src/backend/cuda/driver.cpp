#include "backend/cuda/driver.hpp"

#include <dlfcn.h>

namespace freemessage::detail {

const CudaDriver& cuda_driver() {
  static const CudaDriver driver = [] {
    CudaDriver found;
    void* library = dlopen("libcuda.so.1", RTLD_NOW | RTLD_LOCAL);
    found.is_there = library != nullptr;
    const auto bind = [&]<class Function>(Function& function, const char* name) {
      if (library != nullptr) function = reinterpret_cast<Function>(dlsym(library, name));
      found.is_there = found.is_there && function != nullptr;
    };
#define FM_BIND(member, symbol, ...) bind(found.member, #symbol);
    FM_DRIVER_CALLS(FM_BIND)
#undef FM_BIND
    return found;
  }();
  return driver;
}

std::string cuda_status_text(int status) {
  const char* text = nullptr;
  cuda_driver().explain(status, &text);
  return fmt::format("{} (CUDA error {})", text == nullptr ? "an unknown error" : text, status);
}

void check_cuda(int status, std::string_view doing) {
  if (status == 0) return;
  fail("the GPU failed while {}: {}; {}", doing, cuda_status_text(status),
       status == kCudaLaunchTimeout ? "one step outlasted the display's watchdog, so use a smaller "
                                      "minibatch, or a GPU with no display"
                                    : "the run can be resumed, also with --backend cpu");
}

}  // namespace freemessage::detail

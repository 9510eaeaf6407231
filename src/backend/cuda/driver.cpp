#include "backend/cuda/driver.hpp"

#include <dlfcn.h>

#include <mutex>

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

void check_cuda(int status, std::string_view doing, std::string_view more) {
  // By cuda.h, these leave the process unable to use CUDA: faults of memory or of a link, a
  // timeout, and every kind of trap in a kernel.
  constexpr std::array kLasting{214, 220, 700, 702, 710, 714, 715, 716, 717, 718, 719};
  static std::mutex mutex;
  static std::string first_cause;
  if (status == 0) return;
  const std::lock_guard lock(mutex);
  const std::string cause = fmt::format("while {}: {}{}", doing, cuda_status_text(status), more);
  if (first_cause.empty() && !contains(kLasting, status))
    fail("the GPU failed {}; the run can be resumed, also with --backend cpu", cause);
  const char* when = first_cause.empty() ? "" : "earlier, ";
  if (first_cause.empty()) {
    first_cause = cause + (status == kCudaLaunchTimeout
                               ? "; one step outlasted the display's watchdog, so use a smaller "
                                 "minibatch, or a GPU with no display"
                               : "");
  }
  fail(
      "the GPU failed {}{}; only a new process can use it again, so restart Python or a notebook's "
      "kernel; the run can be resumed, also with --backend cpu",
      when, first_cause);
}

}  // namespace freemessage::detail

// Checked calls and owning handles for the CUDA runtime.
#pragma once

#include <cuda_runtime_api.h>

#include "support/common.hpp"

namespace freemessage::detail {

/// Throws RunError: "the GPU failed while `doing`: ...".
void check(cudaError_t status, std::string_view doing);

class DeviceBuffer {
 public:
  DeviceBuffer() = default;
  /// `what` names the contents if memory runs out.
  DeviceBuffer(size_t bytes, std::string_view what);

  template <class Item>
  static DeviceBuffer copy_of(const Item* items, size_t count, std::string_view what) {
    DeviceBuffer buffer(count * sizeof(Item), what);
    if (count > 0)
      check(cudaMemcpy(buffer.as<void>(), items, count * sizeof(Item), cudaMemcpyHostToDevice),
            "receiving data");
    return buffer;
  }

  template <class Item>
  [[nodiscard]] Item* as() const {
    return static_cast<Item*>(memory_.get());
  }
  void download(double* out, size_t count) const;

 private:
  struct Free {
    void operator()(void* memory) const { cudaFree(memory); }
  };
  std::unique_ptr<void, Free> memory_;
};

struct KernelImages {
  std::string cubin;  // empty for a GPU that is newer than the compiler
  std::string ptx;
};

/// A loaded kernel named `run`.
class Library {
 public:
  explicit Library(KernelImages images);
  Library(const Library&) = delete;
  Library& operator=(const Library&) = delete;
  ~Library();

  [[nodiscard]] const void* kernel() const { return kernel_; }

 private:
  bool load(const std::string& image, cudaError_t& status);

  KernelImages images_;  // lazy loading may read them at the first launch
  cudaLibrary_t library_ = nullptr;
  cudaKernel_t kernel_ = nullptr;
};

/// Launches a kernel that takes one struct, and waits for it.
void launch(const void* kernel, size_t blocks, int threads, void* argument);

}  // namespace freemessage::detail

// Owning handles for what lives on a GPU. Each call makes its own GPU current, and then puts back
// whichever the caller had.
#pragma once

#include "backend/cuda/driver.hpp"
#include "freemessage/kernels/cuda/interface.hpp"

namespace freemessage::detail {

/// A GPU's primary context, which the caller's own CUDA code shares. It lasts as long as the
/// process, since making one takes up to a second.
class Context {
 public:
  explicit Context(int index);

  /// Returns `call()`'s status, or that of a failure to make the context current.
  int within(const std::function<int()>& call) const;
  [[nodiscard]] size_t free_memory() const;

  /// Makes the driver set aside at least so many bytes for each thread, now. Returns its status.
  [[nodiscard]] int raise_local_memory(size_t bytes) const;

  using Owned = std::unique_ptr<void, std::function<void(void*)>>;
  [[nodiscard]] Owned own(void* handle, int (*destroy)(void*)) const;
  /// `what` names the contents if memory runs out.
  [[nodiscard]] Owned allocate(size_t bytes, std::string_view what) const;
  [[nodiscard]] Owned allocate_pinned(size_t bytes) const;

 private:
  Handle handle_ = nullptr;
};

using DeviceBuffer = Context::Owned;

template <class Item>
Item* items_of(const DeviceBuffer& buffer) {
  return static_cast<Item*>(buffer.get());
}

/// A kernel that takes one struct: of a Module, or else compiled into the caller.
struct Kernel {
  const void* function = nullptr;
  const CudaCost* owner = nullptr;
};

/// Work in one stream runs in order, and beside that of other streams and of the host.
class Stream {
 public:
  explicit Stream(const Context& context);

  void launch(Kernel kernel, size_t blocks, int threads, void* argument);
  void copy_within(void* to, const void* from, size_t bytes);
  void copy_out(const Context::Owned& pinned, const void* from, size_t bytes);
  /// Later work waits for all that is in `other` now.
  void follow(const Stream& other);
  void wait();
  [[nodiscard]] Handle handle() const { return handle_.get(); }

  // These two wait, and pass through a pinned buffer.
  template <class Item>
  DeviceBuffer upload(const Item* items, size_t count, std::string_view what) {
    DeviceBuffer buffer = context_.allocate(count * sizeof(Item), what);
    transfer(buffer.get(), items, count * sizeof(Item), true);
    return buffer;
  }
  template <class Item>
  void download(Item* out, const DeviceBuffer& from, size_t count) {
    transfer(out, from.get(), count * sizeof(Item), false);
  }

 private:
  void transfer(void* to, const void* from, size_t bytes, bool inwards);

  Context context_;
  Context::Owned handle_, event_, staging_;
  size_t staging_bytes_ = 0;
};

struct KernelImages {
  std::string cubin;  // empty for a GPU that is newer than the compiler
  std::string ptx;
};

class Module {
 public:
  Module(const Context& context, KernelImages images);

  [[nodiscard]] Kernel kernel(const char* name) const;
  /// For each thread of the kernel `run`.
  [[nodiscard]] size_t local_bytes() const { return ask(KernelAttribute::local_bytes); }
  /// "CUBIN, 122 registers, 0 bytes of local memory"
  [[nodiscard]] std::string describe() const;

 private:
  [[nodiscard]] int ask(KernelAttribute attribute) const;

  Context context_;
  KernelImages images_;  // lazy loading may read them at the first launch
  Context::Owned handle_;
  bool is_machine_code_ = true;
};

}  // namespace freemessage::detail

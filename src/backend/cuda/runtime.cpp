#include "backend/cuda/runtime.hpp"

#include <cstring>
#include <mutex>

namespace freemessage::detail {

Context::Context(int index) {
  static std::mutex mutex;
  static std::map<int, Handle> retained;
  const std::lock_guard lock(mutex);
  if (retained[index] == nullptr) {
    int device = 0;
    check_cuda(cuda_driver().get_device(&device, index), "starting");
    check_cuda(cuda_driver().retain_context(&retained[index], device), "starting");
  }
  handle_ = retained[index];
}

int Context::within(const std::function<int()>& call) const {
  if (const int status = cuda_driver().push_context(handle_); status != 0) return status;
  const int status = call();
  Handle popped = nullptr;
  cuda_driver().pop_context(&popped);
  return status;
}

size_t Context::free_memory() const {
  size_t free = 0, total = 0;
  check_cuda(within([&] { return cuda_driver().free_memory(&free, &total); }),
             "reporting its memory");
  return free;
}

int Context::raise_local_memory(size_t bytes) const {
  constexpr int kStackSize = 0;
  return within([&] {
    size_t reserved = 0;
    const int status = cuda_driver().get_limit(&reserved, kStackSize);
    return status != 0 || reserved >= bytes ? status : cuda_driver().set_limit(kStackSize, bytes);
  });
}

Context::Owned Context::own(void* handle, int (*destroy)(void*)) const {
  return {handle, [context = *this, destroy](void* owned) {
            context.within([&] { return destroy(owned); });
          }};
}

Context::Owned Context::allocate(size_t bytes, std::string_view what) const {
  void* memory = nullptr;
  const int status =
      bytes == 0 ? 0 : within([&] { return cuda_driver().allocate(&memory, bytes); });
  if (status == kCudaOutOfMemory) {
    fail(
        "the GPU is out of memory: {} needs {:.3g} MB, and {:.3g} MB are free; free some, or use "
        "--backend cpu",
        what, static_cast<double>(bytes) / 1e6, static_cast<double>(free_memory()) / 1e6);
  }
  check_cuda(status, "allocating memory");
  return own(memory, cuda_driver().release);
}

Context::Owned Context::allocate_pinned(size_t bytes) const {
  void* memory = nullptr;
  check_cuda(within([&] { return cuda_driver().allocate_pinned(&memory, bytes); }),
             "pinning the host's memory");
  return own(memory, cuda_driver().release_pinned);
}

Stream::Stream(const Context& context) : context_(context) {
  constexpr unsigned kNonBlocking = 1, kUntimed = 2;
  Handle stream = nullptr, event = nullptr;
  check_cuda(context.within([&] { return cuda_driver().create_stream(&stream, kNonBlocking); }),
             "starting");
  handle_ = context.own(stream, cuda_driver().destroy_stream);
  check_cuda(context.within([&] { return cuda_driver().create_event(&event, kUntimed); }),
             "starting");
  event_ = context.own(event, cuda_driver().destroy_event);
}

void Stream::launch(Kernel kernel, size_t blocks, int threads, void* argument) {
  const auto grid = static_cast<unsigned>(blocks);
  check_cuda(context_.within([&] {
    if (kernel.owner != nullptr)
      return kernel.owner->launch(kernel.function, grid, threads, argument, handle_.get());
    return cuda_driver().launch(const_cast<void*>(kernel.function), grid, 1, 1, threads, 1, 1, 0,
                                handle_.get(), &argument, nullptr);
  }),
             "launching a kernel");
}

void Stream::copy_within(void* to, const void* from, size_t bytes) {
  check_cuda(
      context_.within([&] { return cuda_driver().copy_within(to, from, bytes, handle_.get()); }),
      "copying");
}

void Stream::copy_out(const Context::Owned& pinned, const void* from, size_t bytes) {
  check_cuda(context_.within(
                 [&] { return cuda_driver().copy_out(pinned.get(), from, bytes, handle_.get()); }),
             "returning results");
}

void Stream::follow(const Stream& other) {
  check_cuda(context_.within([&] {
    const int status = cuda_driver().record_event(event_.get(), other.handle_.get());
    return status != 0 ? status : cuda_driver().queue_wait(handle_.get(), event_.get(), 0);
  }),
             "ordering its work");
}

void Stream::wait() {
  check_cuda(context_.within([&] { return cuda_driver().wait_for_stream(handle_.get()); }),
             "running a kernel");
}

void Stream::transfer(void* to, const void* from, size_t bytes, bool inwards) {
  constexpr size_t kLeastStaged = 1 << 16, kMostStaged = 1 << 24;
  if (const size_t wanted = std::clamp(bytes, kLeastStaged, kMostStaged); wanted > staging_bytes_) {
    staging_ = context_.allocate_pinned(wanted);
    staging_bytes_ = wanted;
  }
  for (size_t done = 0; done < bytes; done += staging_bytes_) {
    const size_t size = std::min(staging_bytes_, bytes - done);
    char* target = static_cast<char*>(to) + done;
    const char* source = static_cast<const char*>(from) + done;
    if (inwards) {
      std::memcpy(staging_.get(), source, size);
      check_cuda(context_.within([&] {
        return cuda_driver().copy_in(target, staging_.get(), size, handle_.get());
      }),
                 "receiving data");
    } else {
      copy_out(staging_, source, size);
    }
    wait();
    if (!inwards) std::memcpy(target, staging_.get(), size);
  }
}

Module::Module(const Context& context, KernelImages images)
    : context_(context), images_(std::move(images)) {
  Handle module = nullptr;
  const auto load = [&](const std::string& image) {
    return context.within([&] { return cuda_driver().load_module(&module, image.c_str()); });
  };
  // Machine code first: a driver refuses PTX from a toolkit that is newer than itself.
  const int refusal = images_.cubin.empty() ? 0 : load(images_.cubin);
  is_machine_code_ = !images_.cubin.empty() && refusal == 0;
  if (const int status = is_machine_code_ ? 0 : load(images_.ptx); status != 0) {
    if (refusal == 0) check_cuda(status, "loading a kernel");
    check_cuda(refusal, "loading a kernel",
               fmt::format(", and its PTX gave {}", cuda_status_text(status)));
  }
  handle_ = context.own(module, cuda_driver().unload_module);
}

Kernel Module::kernel(const char* name) const {
  Handle function = nullptr;
  check_cuda(
      context_.within([&] { return cuda_driver().find_kernel(&function, handle_.get(), name); }),
      "loading a kernel");
  return {function};
}

int Module::ask(KernelAttribute attribute) const {
  auto* const function = const_cast<void*>(kernel("run").function);
  int value = 0;
  check_cuda(context_.within([&] { return cuda_driver().ask_kernel(&value, attribute, function); }),
             "loading a kernel");
  return value;
}

std::string Module::describe() const {
  return fmt::format("{}, {} registers, {} bytes of local memory",
                     is_machine_code_ ? "CUBIN" : "PTX", ask(KernelAttribute::registers),
                     ask(KernelAttribute::local_bytes));
}

}  // namespace freemessage::detail

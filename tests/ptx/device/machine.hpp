// The machine that the stand-in driver presents. Environment variables shape it:
//
// - FM_PTX_DEVICES: the number of devices (1).
// - FM_PTX_MEMORY: bytes on each (1 GiB).
// - FM_PTX_SMS: multiprocessors on each (2).
// - FM_PTX_ARCH: such as 90 for sm_90 (75).
// - FM_PTX_DRIVER: the driver's CUDA version, or 0 for the toolkit's stub (13000).
// - FM_PTX_ORDER: work runs only when something waits for it. With "others", all other streams run
//   first. Between them, the two orders expose a missing wait in either direction.
// - FM_PTX_FAIL: "N:CODE" makes the N-th launch fail with that CUDA error. From 700 on, all later
//   work fails with it too.
// - FM_PTX_PLANT: "barrier:N" drops each `bar.sync N`; "store" moves every global store by 1 GiB;
//   "fma" computes a * c + b for a * b + c; "image" refuses all code.
// - FM_PTX_LOG: a file that gets a line of JSON for each launch, and each copy across the bus.
#pragma once

// The stand-in library exports what this declares.
#pragma GCC visibility push(default)
#include <cuda.h>
#pragma GCC visibility pop

#include <deque>
#include <functional>
#include <list>
#include <memory>
#include <mutex>

#include "ptx/execute.hpp"

namespace ptx {

constexpr int kResidentThreads = 2048;  // on a multiprocessor

std::string text_setting(const char* variable);
long setting(const char* variable, long fallback);

/// Thrown for a call that a real driver would refuse, or that freemessage promises not to make.
struct Refusal {
  CUresult status;
};

inline void require(bool holds, CUresult otherwise = CUDA_ERROR_INVALID_VALUE) {
  if (!holds) throw Refusal{otherwise};
}

struct Function {
  Module* module;
  std::string name;
};

struct Stream {
  int device = 0;
  std::deque<std::function<void()>> queue;
  Word done = 0;
};

/// A place in a stream.
struct Event {
  Stream* stream = nullptr;
  Word place = 0;
};

struct Width {
  unsigned blocks, threads;
};

enum class Direction { in, out, within };

class Machine {
 public:
  /// Runs `call` alone on the one machine, and gives its refusal or success.
  static CUresult serve(const std::function<void(Machine&)>& call);

  /// The devices of this thread's stack of contexts.
  static thread_local std::vector<int> contexts;
  static int device();

  Module* load(std::string_view text) { return &modules_.emplace_back(text); }
  /// With no `host` address, the handle that is returned names the function.
  void* add_function(const void* host, Module* module, const std::string& name);
  Stream* add_stream() { return &streams_.emplace_back(Stream{device(), {}, 0}); }

  void* allocate(std::size_t bytes, bool pinned);
  void release(void* pointer);
  std::size_t free_bytes();
  /// The local memory that is set aside for each resident thread. A launch raises it too.
  std::size_t local_bytes();
  void raise_local_bytes(std::size_t bytes);
  const Kernel& kernel_of(const void* function);

  // These queue their work.
  void launch(const void* function, Width width, void** arguments, std::size_t shared_bytes,
              Stream* stream);
  void copy(void* to, const void* from, std::size_t bytes, Direction direction, Stream* stream);
  void follow(Stream* stream, Event event);

  static Event end_of(Stream* stream) { return {stream, stream->done + stream->queue.size()}; }
  /// A trap shows here, and spoils every later call, as it does on a GPU.
  void wait(Stream* stream);
  [[nodiscard]] const std::string& trap() const { return trap_; }

 private:
  void enqueue(Stream* stream, std::function<void()> work);
  void run_to(Event event);

  std::list<Module> modules_;
  std::list<Stream> streams_;
  std::map<const void*, std::unique_ptr<Function>> functions_;
  std::map<int, std::size_t> local_bytes_;  // by device, beyond the first kilobyte
  long launches_ = 0;
  CUresult lasting_ = CUDA_SUCCESS;
  std::string trap_;
};

}  // namespace ptx

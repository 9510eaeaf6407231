// The machine that the stand-in runtime presents. Environment variables shape it:
//
// - FM_PTX_DEVICES: the number of devices (1).
// - FM_PTX_MEMORY: bytes on each (1 GiB).
// - FM_PTX_ARCH: such as 90 for sm_90 (75).
// - FM_PTX_DRIVER: the driver's CUDA version, or 0 for none (13000).
// - FM_PTX_FAIL: "N:CODE" makes the N-th launch fail with that CUDA error.
// - FM_PTX_PLANT: "barrier" drops every block barrier; "store" moves every global store by 1 GiB.
// - FM_PTX_COUNTS: a file that gets a line of counts for each launch.
#pragma once

#include <cuda_runtime_api.h>

#include <memory>
#include <mutex>

#include "ptx/execute.hpp"

namespace ptx {

long setting(const char* variable, long fallback);

/// What a cudaKernel_t or a registered host function stands for.
struct Function {
  Module* module;
  std::string name;
};

class Machine {
 public:
  static Machine& instance();

  Module* load(const char* text);
  /// With no `host` address, the handle that is returned names the function.
  const void* add_function(const void* host, Module* module, const std::string& name);
  cudaError_t launch(const void* function, dim3 grid, dim3 block, void** arguments,
                     std::size_t shared_bytes);
  cudaError_t allocate(void** pointer, std::size_t bytes);
  cudaError_t release(void* pointer);
  cudaError_t copy(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind);
  std::size_t free_bytes();

  /// A trap spoils every later call, as it does on a GPU.
  cudaError_t sticky_error();
  const char* trap_message() const { return trap_.c_str(); }

  static thread_local int device;

 private:
  std::mutex mutex_;
  std::vector<std::unique_ptr<Module>> modules_;
  std::map<const void*, std::unique_ptr<Function>> functions_;
  long launches_ = 0;
  std::string trap_;
};

}  // namespace ptx

// The few calls of NVIDIA's driver that we make. It is opened on first use and declared here, so
// one build needs no toolkit, starts with no driver, and serves CUDA 12 and 13 alike. The tests'
// stand-in defines the same functions from NVIDIA's own cuda.h.
#pragma once

#include "support/common.hpp"

namespace freemessage::detail {

using Handle = void*;  // of a context, a module, a function, a stream or an event

enum CudaStatus : int {
  kCudaInvalidValue = 1,
  kCudaOutOfMemory = 2,
  kCudaStubLibrary = 34,
  kCudaNoDevice = 100,
  kCudaLaunchTimeout = 702
};
enum class DeviceAttribute : int {
  multiprocessors = 16,
  has_watchdog = 17,
  threads_per_multiprocessor = 39,
  major = 75,
  minor = 76,
  f32_over_f64 = 87
};
enum class KernelAttribute : int { local_bytes = 3, registers = 4 };

// Each returns a status. An address on the device is a pointer here, and as wide as cuda.h's.
#define FM_DRIVER_CALLS(X)                                                                      \
  X(init, cuInit, unsigned)                                                                     \
  X(version, cuDriverGetVersion, int*)                                                          \
  X(explain, cuGetErrorString, int, const char**)                                               \
  X(count_devices, cuDeviceGetCount, int*)                                                      \
  X(get_device, cuDeviceGet, int*, int)                                                         \
  X(name_device, cuDeviceGetName, char*, int, int)                                              \
  X(ask_device, cuDeviceGetAttribute, int*, DeviceAttribute, int)                               \
  X(total_memory, cuDeviceTotalMem_v2, size_t*, int)                                            \
  X(retain_context, cuDevicePrimaryCtxRetain, Handle*, int)                                     \
  X(push_context, cuCtxPushCurrent_v2, Handle)                                                  \
  X(pop_context, cuCtxPopCurrent_v2, Handle*)                                                   \
  X(get_limit, cuCtxGetLimit, size_t*, int)                                                     \
  X(set_limit, cuCtxSetLimit, int, size_t)                                                      \
  X(free_memory, cuMemGetInfo_v2, size_t*, size_t*)                                             \
  X(allocate, cuMemAlloc_v2, void**, size_t)                                                    \
  X(release, cuMemFree_v2, void*)                                                               \
  X(allocate_pinned, cuMemAllocHost_v2, void**, size_t)                                         \
  X(release_pinned, cuMemFreeHost, void*)                                                       \
  X(copy_in, cuMemcpyHtoDAsync_v2, void*, const void*, size_t, Handle)                          \
  X(copy_out, cuMemcpyDtoHAsync_v2, void*, const void*, size_t, Handle)                         \
  X(copy_within, cuMemcpyDtoDAsync_v2, void*, const void*, size_t, Handle)                      \
  X(create_stream, cuStreamCreate, Handle*, unsigned)                                           \
  X(destroy_stream, cuStreamDestroy_v2, Handle)                                                 \
  X(wait_for_stream, cuStreamSynchronize, Handle)                                               \
  X(queue_wait, cuStreamWaitEvent, Handle, Handle, unsigned)                                    \
  X(create_event, cuEventCreate, Handle*, unsigned)                                             \
  X(destroy_event, cuEventDestroy_v2, Handle)                                                   \
  X(record_event, cuEventRecord, Handle, Handle)                                                \
  X(load_module, cuModuleLoadData, Handle*, const void*)                                        \
  X(unload_module, cuModuleUnload, Handle)                                                      \
  X(find_kernel, cuModuleGetFunction, Handle*, Handle, const char*)                             \
  X(ask_kernel, cuFuncGetAttribute, int*, KernelAttribute, Handle)                              \
  X(launch, cuLaunchKernel, Handle, unsigned, unsigned, unsigned, unsigned, unsigned, unsigned, \
    unsigned, Handle, void**, void**)

struct CudaDriver {
#define FM_MEMBER(member, symbol, ...) int (*member)(__VA_ARGS__) = nullptr;
  FM_DRIVER_CALLS(FM_MEMBER)
#undef FM_MEMBER
  bool is_there = false;
};

const CudaDriver& cuda_driver();

/// "out of memory (CUDA error 2)"
std::string cuda_status_text(int status);

/// Throws RunError: "the GPU failed while `doing`: the status`more`; what helps". After an error
/// that lasts as long as the process, every later failure repeats that first cause.
void check_cuda(int status, std::string_view doing, std::string_view more = {});

}  // namespace freemessage::detail

// The part of the CUDA runtime that freemessage calls, linked in place of cudart.
#include <cstring>
#include <utility>

#include "ptx/device/machine.hpp"

namespace {

using ptx::Machine;
using ptx::setting;

thread_local cudaError_t last_error = cudaSuccess;

cudaError_t noted(cudaError_t status) {
  if (status != cudaSuccess) last_error = status;
  return status;
}

template <class Value, class Given>
cudaError_t answer(Value* out, Given value) {
  *out = static_cast<Value>(value);
  return cudaSuccess;
}

struct CallConfiguration {
  dim3 grid, block;
  size_t shared_bytes;
  void* stream;
};
thread_local CallConfiguration pending_call;

}  // namespace

// The names, and their parameters' names, are NVIDIA's.
// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming,readability-inconsistent-declaration-parameter-name,readability-named-parameter)
extern "C" {

cudaError_t cudaDriverGetVersion(int* version) {
  return answer(version, setting("FM_PTX_DRIVER", 13000));
}

cudaError_t cudaGetDeviceCount(int* count) {
  if (setting("FM_PTX_DRIVER", 13000) < 13000) return noted(cudaErrorInsufficientDriver);
  return setting("FM_PTX_DEVICES", 1) == 0 ? noted(cudaErrorNoDevice)
                                           : answer(count, setting("FM_PTX_DEVICES", 1));
}

cudaError_t cudaGetDeviceProperties(cudaDeviceProp* properties, int) {
  *properties = {};
  std::snprintf(properties->name, sizeof properties->name, "PTX interpreter");
  properties->major = static_cast<int>(setting("FM_PTX_ARCH", 75) / 10);
  properties->minor = static_cast<int>(setting("FM_PTX_ARCH", 75) % 10);
  properties->multiProcessorCount = 2;
  return answer(&properties->totalGlobalMem, setting("FM_PTX_MEMORY", 1 << 30));
}

cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr attribute, int) {
  switch (attribute) {
    case cudaDevAttrMultiProcessorCount: return answer(value, 2);
    case cudaDevAttrMaxGridDimX: return answer(value, 0x7FFFFFFF);
    case cudaDevAttrMaxSharedMemoryPerBlock: return answer(value, 49152);
    case cudaDevAttrComputeCapabilityMajor: return answer(value, setting("FM_PTX_ARCH", 75) / 10);
    case cudaDevAttrComputeCapabilityMinor: return answer(value, setting("FM_PTX_ARCH", 75) % 10);
    default: return noted(cudaErrorNotSupported);
  }
}

cudaError_t cudaSetDevice(int device) {
  return device >= 0 && device < setting("FM_PTX_DEVICES", 1) ? answer(&Machine::device, device)
                                                              : noted(cudaErrorInvalidDevice);
}
cudaError_t cudaGetDevice(int* device) { return answer(device, Machine::device); }
cudaError_t cudaStreamSynchronize(cudaStream_t) {
  return noted(Machine::instance().sticky_error());
}
cudaError_t cudaPeekAtLastError() { return last_error; }
cudaError_t cudaGetLastError() { return std::exchange(last_error, cudaSuccess); }
const char* cudaGetErrorName(cudaError_t) { return "cudaError"; }

const char* cudaGetErrorString(cudaError_t status) {
  return Machine::instance().sticky_error() == status ? Machine::instance().trap_message()
                                                      : "the test device refused the call";
}

cudaError_t cudaMalloc(void** pointer, size_t bytes) {
  return noted(Machine::instance().allocate(pointer, bytes));
}
cudaError_t cudaFree(void* pointer) { return noted(Machine::instance().release(pointer)); }
cudaError_t cudaMemcpy(void* to, const void* from, size_t bytes, cudaMemcpyKind kind) {
  return noted(Machine::instance().copy(to, from, bytes, kind));
}
cudaError_t cudaMemcpyAsync(void* to, const void* from, size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t) {
  return cudaMemcpy(to, from, bytes, kind);
}

cudaError_t cudaMemGetInfo(size_t* free, size_t* total) {
  *free = Machine::instance().free_bytes();
  return answer(total, setting("FM_PTX_MEMORY", 1 << 30));
}

cudaError_t cudaLibraryLoadData(cudaLibrary_t* library, const void* code, cudaJitOption*, void**,
                                unsigned, cudaLibraryOption*, void**, unsigned) {
  const auto* text = static_cast<const char*>(code);
  if (std::strncmp(text, "\177ELF", 4) == 0) return noted(cudaErrorNoKernelImageForDevice);
  try {
    return answer(library, reinterpret_cast<cudaLibrary_t>(Machine::instance().load(text)));
  } catch (const ptx::Trap&) {
    return noted(cudaErrorInvalidPtx);
  }
}

cudaError_t cudaLibraryGetKernel(cudaKernel_t* kernel, cudaLibrary_t library, const char* name) {
  auto* module = reinterpret_cast<ptx::Module*>(library);
  if (!module->has(name)) return noted(cudaErrorSymbolNotFound);
  return answer(kernel, const_cast<void*>(Machine::instance().add_function(nullptr, module, name)));
}

cudaError_t cudaLibraryUnload(cudaLibrary_t) { return cudaSuccess; }

cudaError_t cudaLaunchKernel(const void* function, dim3 grid, dim3 block, void** arguments,
                             size_t shared_bytes, cudaStream_t) {
  return noted(Machine::instance().launch(function, grid, block, arguments, shared_bytes));
}

cudaError_t cudaLaunchKernelExC(const cudaLaunchConfig_t* config, const void* function,
                                void** arguments) {
  return cudaLaunchKernel(function, config->gridDim, config->blockDim, arguments,
                          config->dynamicSmemBytes, nullptr);
}

cudaError_t cudaFuncGetAttributes(cudaFuncAttributes* attributes, const void*) {
  *attributes = {};
  attributes->maxThreadsPerBlock = 1024;
  attributes->ptxVersion = attributes->binaryVersion = 75;
  return cudaSuccess;
}

cudaError_t cudaOccupancyMaxActiveBlocksPerMultiprocessorWithFlags(int* blocks, const void*, int,
                                                                   size_t, unsigned) {
  return answer(blocks, 1);
}

// What nvcc's own host code calls. A fat binary's wrapper points at its contents, whose size is the
// second word of their header; they hold the PTX as text when built with --no-compress.
void** __cudaRegisterFatBinary(void* wrapper) {
  const char* contents = static_cast<const char* const*>(wrapper)[1];
  size_t size = 0;
  std::memcpy(&size, contents + 8, sizeof size);
  const size_t start = std::string_view(contents, size + 16).find(".version");
  return reinterpret_cast<void**>(
      Machine::instance().load(start == std::string_view::npos ? "" : contents + start));
}
void __cudaRegisterFunction(void** module, const char* host, char* name) {
  Machine::instance().add_function(host, reinterpret_cast<ptx::Module*>(module), name);
}
void __cudaRegisterFatBinaryEnd(void**) {}
void __cudaUnregisterFatBinary(void**) {}
void __cudaRegisterVar() {}
char __cudaInitModule(void**) { return 1; }

unsigned __cudaPushCallConfiguration(dim3 grid, dim3 block, size_t shared_bytes, void* stream) {
  pending_call = {grid, block, shared_bytes, stream};
  return 0;
}

cudaError_t __cudaPopCallConfiguration(dim3* grid, dim3* block, size_t* shared_bytes,
                                       void** stream) {
  *grid = pending_call.grid;
  *block = pending_call.block;
  *stream = pending_call.stream;
  return answer(shared_bytes, pending_call.shared_bytes);
}

cudaError_t __cudaGetKernel(cudaKernel_t* kernel, const void* host) {
  return answer(kernel, const_cast<void*>(host));
}

cudaError_t __cudaLaunchKernel(cudaKernel_t kernel, dim3 grid, dim3 block, void** arguments,
                               size_t shared_bytes, cudaStream_t stream) {
  return cudaLaunchKernel(kernel, grid, block, arguments, shared_bytes, stream);
}

}  // extern "C"
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming,readability-inconsistent-declaration-parameter-name,readability-named-parameter)

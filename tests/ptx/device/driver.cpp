// The calls of NVIDIA's driver that freemessage makes, with cuda.h's own signatures. This builds
// into a libcuda.so.1.
#include <cstdio>

#include "ptx/device/images.hpp"
#include "ptx/device/machine.hpp"

namespace {

using ptx::Direction;
using ptx::Machine;
using ptx::require;
using ptx::setting;

template <class Value, class Given>
CUresult answer(Value* out, Given value) {
  *out = static_cast<Value>(value);
  return CUDA_SUCCESS;
}

ptx::Stream* own(CUstream stream) { return reinterpret_cast<ptx::Stream*>(stream); }
ptx::Event* own(CUevent event) { return reinterpret_cast<ptx::Event*>(event); }
// NOLINTNEXTLINE(performance-no-int-to-ptr): the driver's interface has addresses as integers
void* own(CUdeviceptr address) { return reinterpret_cast<void*>(address); }

}  // namespace

// The names are NVIDIA's.
// NOLINTBEGIN(readability-identifier-naming,readability-inconsistent-declaration-parameter-name,readability-named-parameter)
CUresult cuInit(unsigned) {
  if (setting("FM_PTX_DRIVER", 13000) == 0) return CUDA_ERROR_STUB_LIBRARY;
  return setting("FM_PTX_DEVICES", 1) == 0 ? CUDA_ERROR_NO_DEVICE : CUDA_SUCCESS;
}
CUresult cuDriverGetVersion(int* version) {
  return answer(version, setting("FM_PTX_DRIVER", 13000));
}
CUresult cuGetErrorString(CUresult status, const char** text) {
  return Machine::serve([&](Machine& machine) {
    const bool trapped = status == CUDA_ERROR_LAUNCH_FAILED && !machine.trap().empty();
    *text = trapped ? machine.trap().c_str() : "the test device refused the call";
  });
}

CUresult cuDeviceGetCount(int* count) { return answer(count, setting("FM_PTX_DEVICES", 1)); }
CUresult cuDeviceGet(CUdevice* device, int index) {
  return index >= 0 && index < setting("FM_PTX_DEVICES", 1) ? answer(device, index)
                                                            : CUDA_ERROR_INVALID_DEVICE;
}
CUresult cuDeviceGetName(char* name, int size, CUdevice) {
  std::snprintf(name, size, "PTX interpreter");
  return CUDA_SUCCESS;
}
CUresult cuDeviceTotalMem(size_t* bytes, CUdevice) {
  return answer(bytes, setting("FM_PTX_MEMORY", 1 << 30));
}
CUresult cuDeviceGetAttribute(int* value, CUdevice_attribute attribute, CUdevice) {
  switch (attribute) {
    case CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT: return answer(value, setting("FM_PTX_SMS", 2));
    case CU_DEVICE_ATTRIBUTE_MAX_THREADS_PER_MULTIPROCESSOR:
      return answer(value, ptx::kResidentThreads);
    case CU_DEVICE_ATTRIBUTE_KERNEL_EXEC_TIMEOUT: return answer(value, 1);
    case CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR:
      return answer(value, setting("FM_PTX_ARCH", 75) / 10);
    case CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR:
      return answer(value, setting("FM_PTX_ARCH", 75) % 10);
    case CU_DEVICE_ATTRIBUTE_SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO: return answer(value, 2);
    default: return CUDA_ERROR_NOT_SUPPORTED;
  }
}

CUresult cuDevicePrimaryCtxRetain(CUcontext* context, CUdevice device) {
  return answer(context, own(CUdeviceptr{1} + device));
}
CUresult cuCtxPushCurrent(CUcontext context) {
  Machine::contexts.push_back(static_cast<int>(reinterpret_cast<CUdeviceptr>(context)) - 1);
  return CUDA_SUCCESS;
}
CUresult cuCtxPopCurrent(CUcontext* context) {
  return Machine::serve([&](Machine&) {
    cuDevicePrimaryCtxRetain(context, Machine::device());
    Machine::contexts.pop_back();
  });
}

CUresult cuCtxGetLimit(size_t* bytes, CUlimit limit) {
  return Machine::serve([&](Machine& machine) {
    require(limit == CU_LIMIT_STACK_SIZE, CUDA_ERROR_NOT_SUPPORTED);
    *bytes = machine.local_bytes();
  });
}
CUresult cuCtxSetLimit(CUlimit limit, size_t bytes) {
  return Machine::serve([&](Machine& machine) {
    require(limit == CU_LIMIT_STACK_SIZE, CUDA_ERROR_NOT_SUPPORTED);
    machine.raise_local_bytes(bytes);
  });
}

CUresult cuMemGetInfo(size_t* free, size_t* total) {
  cuDeviceTotalMem(total, 0);
  return Machine::serve([&](Machine& machine) { *free = machine.free_bytes(); });
}
CUresult cuMemAlloc(CUdeviceptr* address, size_t bytes) {
  return Machine::serve([&](Machine& machine) {
    *address = reinterpret_cast<CUdeviceptr>(machine.allocate(bytes, false));
  });
}
CUresult cuMemAllocHost(void** pointer, size_t bytes) {
  return Machine::serve([&](Machine& machine) { *pointer = machine.allocate(bytes, true); });
}
CUresult cuMemFreeHost(void* pointer) {
  return Machine::serve([&](Machine& machine) { machine.release(pointer); });
}
CUresult cuMemFree(CUdeviceptr address) { return cuMemFreeHost(own(address)); }
CUresult cuMemcpyHtoDAsync(CUdeviceptr to, const void* from, size_t bytes, CUstream stream) {
  return Machine::serve(
      [&](Machine& machine) { machine.copy(own(to), from, bytes, Direction::in, own(stream)); });
}
CUresult cuMemcpyDtoHAsync(void* to, CUdeviceptr from, size_t bytes, CUstream stream) {
  return Machine::serve(
      [&](Machine& machine) { machine.copy(to, own(from), bytes, Direction::out, own(stream)); });
}
CUresult cuMemcpyDtoDAsync(CUdeviceptr to, CUdeviceptr from, size_t bytes, CUstream stream) {
  return Machine::serve([&](Machine& machine) {
    machine.copy(own(to), own(from), bytes, Direction::within, own(stream));
  });
}

CUresult cuStreamCreate(CUstream* stream, unsigned flags) {
  return Machine::serve([&](Machine& machine) {
    require(flags == CU_STREAM_NON_BLOCKING, CUDA_ERROR_NOT_SUPPORTED);
    *stream = reinterpret_cast<CUstream>(machine.add_stream());
  });
}
CUresult cuStreamSynchronize(CUstream stream) {
  return Machine::serve([&](Machine& machine) { machine.wait(own(stream)); });
}
CUresult cuStreamDestroy(CUstream stream) { return cuStreamSynchronize(stream); }
CUresult cuStreamWaitEvent(CUstream stream, CUevent event, unsigned) {
  return Machine::serve([&](Machine& machine) { machine.follow(own(stream), *own(event)); });
}
CUresult cuEventCreate(CUevent* event, unsigned) {
  return answer(event, reinterpret_cast<CUevent>(new ptx::Event));
}
CUresult cuEventDestroy(CUevent event) {
  return Machine::serve([&](Machine&) { delete own(event); });
}
CUresult cuEventRecord(CUevent event, CUstream stream) {
  return Machine::serve([&](Machine&) { *own(event) = Machine::end_of(own(stream)); });
}

CUresult cuModuleLoadData(CUmodule* module, const void* image) {
  return Machine::serve([&](Machine& machine) {
    Machine::device();
    *module = reinterpret_cast<CUmodule>(
        machine.load(ptx::ptx_of_image(static_cast<const char*>(image))));
  });
}
CUresult cuModuleUnload(CUmodule) { return CUDA_SUCCESS; }
CUresult cuModuleGetFunction(CUfunction* function, CUmodule handle, const char* name) {
  return Machine::serve([&](Machine& machine) {
    auto* module = reinterpret_cast<ptx::Module*>(handle);
    require(module->has(name), CUDA_ERROR_NOT_FOUND);
    *function = static_cast<CUfunction>(machine.add_function(nullptr, module, name));
  });
}
CUresult cuFuncGetAttribute(int* value, CUfunction_attribute attribute, CUfunction function) {
  if (attribute == CU_FUNC_ATTRIBUTE_NUM_REGS) return answer(value, 0);  // PTX has none to count
  return Machine::serve([&](Machine& machine) {
    require(attribute == CU_FUNC_ATTRIBUTE_LOCAL_SIZE_BYTES, CUDA_ERROR_NOT_SUPPORTED);
    answer(value, machine.kernel_of(function).local_bytes);
  });
}

CUresult cuLaunchKernel(CUfunction function, unsigned blocks, unsigned blocks_y, unsigned blocks_z,
                        unsigned threads, unsigned threads_y, unsigned threads_z,
                        unsigned shared_bytes, CUstream stream, void** arguments, void** extra) {
  return Machine::serve([&](Machine& machine) {
    require(blocks_y * blocks_z * threads_y * threads_z == 1 && extra == nullptr,
            CUDA_ERROR_NOT_SUPPORTED);
    machine.launch(function, {blocks, threads}, arguments, shared_bytes, own(stream));
  });
}
/// An attribute can let kernels overlap, which the interpreter cannot show. So it refuses them all.
CUresult cuLaunchKernelEx(const CUlaunchConfig* config, CUfunction function, void** arguments,
                          void** extra) {
  if (config->numAttrs > 0) return CUDA_ERROR_NOT_SUPPORTED;
  return cuLaunchKernel(function, config->gridDimX, config->gridDimY, config->gridDimZ,
                        config->blockDimX, config->blockDimY, config->blockDimZ,
                        config->sharedMemBytes, config->hStream, arguments, extra);
}
// NOLINTEND(readability-identifier-naming,readability-inconsistent-declaration-parameter-name,readability-named-parameter)

// The part of the CUDA runtime that a cost compiled by nvcc calls, to link in place of cudart.
#include <cstring>

#include "ptx/device/images.hpp"
#include "ptx/device/machine.hpp"

namespace {

struct Extent {  // a dim3
  unsigned x, y, z;
};

}  // namespace

// The names are NVIDIA's.
// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming,readability-named-parameter)
#pragma GCC visibility push(default)
extern "C" {

int cudaLaunchKernel(void* function, Extent grid, Extent block, void** arguments,
                     size_t shared_bytes, CUstream stream) {
  return cuLaunchKernel(static_cast<CUfunction>(function), grid.x, grid.y, grid.z, block.x, block.y,
                        block.z, shared_bytes, stream, arguments, nullptr);
}

/// Of a cudaFuncAttributes it fills in the third member, localSizeBytes.
int cudaFuncGetAttributes(size_t* attributes, const void* function) {
  return ptx::Machine::serve(
      [&](ptx::Machine& machine) { attributes[2] = machine.kernel_of(function).local_bytes; });
}

// What nvcc's own host code calls. A fat binary's wrapper points at its contents, whose size is the
// second word of their header; they hold the PTX as text when built with --no-compress.
ptx::Module* __cudaRegisterFatBinary(void* wrapper) {
  const char* contents = static_cast<const char* const*>(wrapper)[1];
  size_t size = 0;
  std::memcpy(&size, contents + 8, sizeof size);
  const size_t start = std::string_view(contents, size + 16).find(".version");
  ptx::Module* module = nullptr;
  ptx::Machine::serve([&](ptx::Machine& machine) {
    if (start != std::string_view::npos) module = machine.load(ptx::ptx_of_image(contents + start));
  });
  return module;
}
void __cudaRegisterFunction(ptx::Module* module, const char* host, char* name) {
  if (module != nullptr)
    ptx::Machine::serve([&](ptx::Machine& machine) { machine.add_function(host, module, name); });
}
void __cudaRegisterFatBinaryEnd(void**) {}
void __cudaUnregisterFatBinary(void**) {}
void __cudaRegisterVar() {}
char __cudaInitModule(void**) { return 1; }

// Each kernel's stub names these, for launches with <<< >>>, which freemessage does not make.
int __cudaPopCallConfiguration() { return CUDA_ERROR_NOT_SUPPORTED; }
int __cudaGetKernel() { return CUDA_ERROR_NOT_SUPPORTED; }
int __cudaLaunchKernel() { return CUDA_ERROR_NOT_SUPPORTED; }

}  // extern "C"
#pragma GCC visibility pop
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming,readability-named-parameter)

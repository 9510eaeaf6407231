#include "backend/cuda/runtime.hpp"

namespace freemessage::detail {

void check(cudaError_t status, std::string_view doing) {
  if (status == cudaSuccess) return;
  cudaGetLastError();  // clears the error, unless it is one that sticks
  const char* advice = status == cudaErrorLaunchTimeout
                           ? "; one step outlasted the display's watchdog, so use a smaller "
                             "minibatch, or a GPU with no display"
                           : "; the run can be resumed, also with --backend cpu";
  fail("the GPU failed while {}: {} (CUDA error {}){}", doing, cudaGetErrorString(status),
       static_cast<int>(status), advice);
}

DeviceBuffer::DeviceBuffer(size_t bytes, std::string_view what) {
  if (bytes == 0) return;
  void* memory = nullptr;
  const cudaError_t status = cudaMalloc(&memory, bytes);
  if (status == cudaErrorMemoryAllocation) {
    cudaGetLastError();
    size_t free = 0, total = 0;
    cudaMemGetInfo(&free, &total);
    fail(
        "the GPU is out of memory: {} needs {:.3g} MB, and {:.3g} MB of {:.3g} MB are free; free "
        "some, or use --backend cpu",
        what, static_cast<double>(bytes) / 1e6, static_cast<double>(free) / 1e6,
        static_cast<double>(total) / 1e6);
  }
  check(status, "allocating memory");
  memory_.reset(memory);
}

void DeviceBuffer::download(double* out, size_t count) const {
  check(cudaMemcpy(out, memory_.get(), count * sizeof(double), cudaMemcpyDeviceToHost),
        "returning results");
}

bool Library::load(const std::string& image, cudaError_t& status) {
  if (image.empty()) return false;
  status = cudaLibraryLoadData(&library_, image.c_str(), nullptr, nullptr, 0, nullptr, nullptr, 0);
  if (status == cudaSuccess) status = cudaLibraryGetKernel(&kernel_, library_, "run");
  if (status == cudaSuccess) return true;
  if (library_ != nullptr) cudaLibraryUnload(std::exchange(library_, nullptr));
  cudaGetLastError();
  return false;
}

Library::Library(KernelImages images) : images_(std::move(images)) {
  // Machine code first: a driver refuses PTX from a toolkit that is newer than itself.
  cudaError_t status = cudaErrorInvalidKernelImage;
  if (!load(images_.cubin, status) && !load(images_.ptx, status)) check(status, "loading a kernel");
}

Library::~Library() { cudaLibraryUnload(library_); }

void launch(const void* kernel, size_t blocks, int threads, void* argument) {
  void* arguments[] = {argument};
  check(cudaLaunchKernel(kernel, dim3(static_cast<unsigned>(blocks)), dim3(threads), arguments, 0,
                         nullptr),
        "launching a kernel");
  check(cudaStreamSynchronize(nullptr), "running a kernel");
}

}  // namespace freemessage::detail

#include "ptx/device/machine.hpp"

#include <cstring>
#include <fstream>

#include "ptx/memory.hpp"

namespace ptx {
namespace {

std::string text_setting(const char* variable) {
  const char* value = std::getenv(variable);
  return value == nullptr ? "" : value;
}

Kernel with_fault(Kernel kernel, const std::string& fault) {
  for (Instruction& instruction : kernel.code) {
    if (fault == "barrier" && instruction.op == Op::barrier) instruction.op = Op::nop;
    if (fault == "store" && instruction.op == Op::store && instruction.space != Space::shared &&
        instruction.space != Space::local)
      instruction.operands[0].offset += 1 << 30;
  }
  return kernel;
}

}  // namespace

long setting(const char* variable, long fallback) {
  return text_setting(variable).empty() ? fallback : std::stol(text_setting(variable));
}

thread_local int Machine::device = 0;

Machine& Machine::instance() {
  global_memory();  // so that it outlives the machine
  static Machine machine;
  return machine;
}

Module* Machine::load(const char* text) {
  const std::lock_guard lock(mutex_);
  return modules_.emplace_back(std::make_unique<Module>(text)).get();
}

const void* Machine::add_function(const void* host, Module* module, const std::string& name) {
  const std::lock_guard lock(mutex_);
  auto function = std::make_unique<Function>(Function{module, name});
  const void* handle = host == nullptr ? function.get() : host;
  functions_[handle] = std::move(function);
  return handle;
}

cudaError_t Machine::launch(const void* function, dim3 grid, dim3 block, void** arguments,
                            std::size_t shared_bytes) {
  const std::lock_guard lock(mutex_);
  if (!trap_.empty()) return cudaErrorLaunchFailure;
  if (const auto failure = split(text_setting("FM_PTX_FAIL"), ":");
      failure.size() == 2 && ++launches_ == std::stol(failure[0])) {
    return static_cast<cudaError_t>(std::stoi(failure[1]));
  }
  if (!functions_.contains(function)) return cudaErrorInvalidDeviceFunction;
  try {
    const Kernel& kernel = functions_[function]->module->kernel(functions_[function]->name);
    if (grid.y * grid.z * block.y * block.z != 1) throw Trap("launches must have one dimension");
    if (grid.x == 0 || block.x == 0 || block.x > kernel.most_threads ||
        kernel.shared_bytes + shared_bytes > 49152)
      return cudaErrorInvalidConfiguration;
    const Launch launch{grid.x, block.x, shared_bytes, arguments, device};
    Counts counts;
    if (const std::string fault = text_setting("FM_PTX_PLANT"); fault.empty())
      execute(kernel, launch, counts);
    else
      execute(with_fault(kernel, fault), launch, counts);
    if (const std::string log = text_setting("FM_PTX_COUNTS"); !log.empty()) {
      std::ofstream(log, std::ios::app)
          << kernel.name << ' ' << device << ' ' << counts.instructions << ' '
          << counts.global_loads << ' ' << counts.global_stores << ' ' << counts.local_accesses
          << '\n';
    }
  } catch (const Trap& trap) {
    trap_ = trap.what();  // a GPU too reports it at the next wait, and not from the launch
  }
  return cudaSuccess;
}

cudaError_t Machine::sticky_error() {
  const std::lock_guard lock(mutex_);
  return trap_.empty() ? cudaSuccess : cudaErrorLaunchFailure;
}

std::size_t Machine::free_bytes() {
  const std::lock_guard lock(mutex_);
  return setting("FM_PTX_MEMORY", 1 << 30) - global_memory().used(device);
}

cudaError_t Machine::allocate(void** pointer, std::size_t bytes) {
  if (bytes > free_bytes()) return cudaErrorMemoryAllocation;
  const std::lock_guard lock(mutex_);
  *pointer = global_memory().allocate(bytes, device);
  return cudaSuccess;
}

cudaError_t Machine::release(void* pointer) {
  const std::lock_guard lock(mutex_);
  return pointer == nullptr || global_memory().release(pointer) ? cudaSuccess
                                                                : cudaErrorInvalidValue;
}

cudaError_t Machine::copy(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind) {
  const std::lock_guard lock(mutex_);
  if (!trap_.empty()) return cudaErrorLaunchFailure;
  if (bytes == 0) return cudaSuccess;
  const auto on_device = [&](const void* pointer) {
    return global_memory().find(reinterpret_cast<Word>(pointer), bytes, device) != nullptr;
  };
  const bool to_device = kind == cudaMemcpyHostToDevice || kind == cudaMemcpyDeviceToDevice;
  const bool from_device = kind == cudaMemcpyDeviceToHost || kind == cudaMemcpyDeviceToDevice;
  if (on_device(to) != to_device || on_device(from) != from_device) return cudaErrorInvalidValue;
  std::memmove(to, from, bytes);
  return cudaSuccess;
}

}  // namespace ptx

#include "ptx/device/machine.hpp"

#include <cstring>
#include <fstream>

#include "ptx/memory.hpp"

namespace ptx {
namespace {

constexpr int kPinned = -2;  // as a device's number

constexpr std::size_t kFirstLocalBytes = 1024;  // which a context has from its start

std::size_t resident_threads() { return kResidentThreads * setting("FM_PTX_SMS", 2); }

Kernel with_fault(Kernel kernel, const std::string& fault) {
  for (Instruction& instruction : kernel.code) {
    if (instruction.op == Op::barrier &&
        fault == "barrier:" + std::to_string(kernel.slots[instruction.operands[0].slot]))
      instruction.op = Op::nop;
    if (fault == "fma" && instruction.op == Op::fma)
      std::swap(instruction.sources[1], instruction.sources[2]);
    if (fault == "store" && instruction.op == Op::store && instruction.space != Space::shared &&
        instruction.space != Space::local)
      instruction.operands[0].offset += 1 << 30;
  }
  return kernel;
}

void record(const std::string& what, const std::map<std::string, Word>& numbers) {
  const std::string path = text_setting("FM_PTX_LOG");
  if (path.empty()) return;
  std::string line = R"({"what": ")" + what + '"';
  for (const auto& [name, number] : numbers)
    line.append(", \"").append(name).append("\": ").append(std::to_string(number));
  std::ofstream(path, std::ios::app) << line << "}\n";
}

void run_kernel(const Kernel& kernel, const Launch& launch) {
  Counts counts;
  if (const std::string fault = text_setting("FM_PTX_PLANT"); fault.empty())
    execute(kernel, launch, counts);
  else
    execute(with_fault(kernel, fault), launch, counts);
  record(kernel.name, {{"device", launch.device},
                       {"blocks", launch.blocks},
                       {"threads", launch.threads},
                       {"argument", kernel.parameter_bytes},
                       {"instructions", counts.instructions},
                       {"loads", counts.global_loads},
                       {"stores", counts.global_stores},
                       {"local", counts.local_accesses}});
}

}  // namespace

std::string text_setting(const char* variable) {
  const char* value = std::getenv(variable);
  return value == nullptr ? "" : value;
}

long setting(const char* variable, long fallback) {
  return text_setting(variable).empty() ? fallback : std::stol(text_setting(variable));
}

thread_local std::vector<int> Machine::contexts;

int Machine::device() {
  require(!contexts.empty(), CUDA_ERROR_INVALID_CONTEXT);
  return contexts.back();
}

CUresult Machine::serve(const std::function<void(Machine&)>& call) {
  global_memory();  // so that it outlives the machine
  static Machine machine;
  static std::mutex mutex;
  const std::lock_guard lock(mutex);
  try {
    call(machine);
  } catch (const Refusal& refusal) {
    return refusal.status;
  } catch (const Trap& trap) {
    machine.trap_ = trap.what();
    return CUDA_ERROR_LAUNCH_FAILED;
  }
  return CUDA_SUCCESS;
}

void* Machine::add_function(const void* host, Module* module, const std::string& name) {
  auto function = std::make_unique<Function>(Function{module, name});
  Function* handle = function.get();
  functions_[host == nullptr ? handle : host] = std::move(function);
  return handle;
}

std::size_t Machine::free_bytes() {
  return setting("FM_PTX_MEMORY", 1 << 30) - global_memory().used(device()) -
         local_bytes_[device()] * resident_threads();
}

std::size_t Machine::local_bytes() { return kFirstLocalBytes + local_bytes_[device()]; }

void Machine::raise_local_bytes(std::size_t bytes) {
  if (bytes <= local_bytes()) return;
  require((bytes - local_bytes()) * resident_threads() <= free_bytes(), CUDA_ERROR_OUT_OF_MEMORY);
  local_bytes_[device()] = bytes - kFirstLocalBytes;
}

const Kernel& Machine::kernel_of(const void* function) {
  require(functions_.contains(function), CUDA_ERROR_INVALID_HANDLE);
  return functions_[function]->module->kernel(functions_[function]->name);
}

void* Machine::allocate(std::size_t bytes, bool pinned) {
  require(bytes > 0);
  require(bytes <= free_bytes() || pinned, CUDA_ERROR_OUT_OF_MEMORY);
  return global_memory().allocate(bytes, pinned ? kPinned : device());
}

/// As the driver does, this waits for the device first.
void Machine::release(void* pointer) {
  for (Stream& stream : streams_) {
    if (stream.device == device()) run_to(end_of(&stream));
  }
  require(global_memory().release(pointer));
}

void Machine::enqueue(Stream* stream, std::function<void()> work) {
  require(lasting_ == CUDA_SUCCESS, lasting_);
  require(trap_.empty(), CUDA_ERROR_LAUNCH_FAILED);
  require(stream != nullptr && stream->device == device(), CUDA_ERROR_INVALID_HANDLE);
  stream->queue.push_back(std::move(work));
}

void Machine::launch(const void* function, Width width, void** arguments, std::size_t shared_bytes,
                     Stream* stream) {
  if (const auto failure = split(text_setting("FM_PTX_FAIL"), ":");
      failure.size() == 2 && ++launches_ == std::stol(failure[0])) {
    const auto status = static_cast<CUresult>(std::stoi(failure[1]));
    if (status >= CUDA_ERROR_ILLEGAL_ADDRESS) lasting_ = status;
    throw Refusal{status};
  }
  const Kernel& kernel = kernel_of(function);
  raise_local_bytes(kernel.local_bytes);
  require(width.blocks > 0 && width.threads > 0 && width.threads <= kernel.most_threads &&
          kernel.shared_bytes + shared_bytes <= 49152);
  std::vector<std::string> values;  // the caller may change its own as soon as we return
  values.reserve(kernel.parameters.size());
  for (const Parameter& parameter : kernel.parameters)
    values.emplace_back(static_cast<const char*>(*arguments++), parameter.size);
  enqueue(stream, [=, &kernel]() mutable {
    std::vector<void*> pointers;
    pointers.reserve(values.size());
    for (std::string& value : values) pointers.push_back(value.data());
    run_kernel(kernel,
               {width.blocks, width.threads, shared_bytes, pointers.data(), stream->device});
  });
}

/// The host's side must be pinned. A real driver would take other memory, but not beside kernels.
void Machine::copy(void* to, const void* from, std::size_t bytes, Direction direction,
                   Stream* stream) {
  const auto lies = [&](const void* pointer, bool on_host) {
    return global_memory().find(reinterpret_cast<Word>(pointer), bytes,
                                on_host ? kPinned : device()) != nullptr;
  };
  require(lies(to, direction == Direction::out) && lies(from, direction == Direction::in));
  enqueue(stream, [=] {
    std::memmove(to, from, bytes);
    if (direction != Direction::within)
      record(direction == Direction::in ? "copy in" : "copy out", {{"bytes", bytes}});
  });
}

void Machine::follow(Stream* stream, Event event) {
  enqueue(stream, [this, event] { run_to(event); });
}

void Machine::run_to(Event event) {
  while (trap_.empty() && event.stream != nullptr && event.stream->done < event.place) {
    const std::function<void()> work = std::move(event.stream->queue.front());
    event.stream->queue.pop_front();
    work();
    ++event.stream->done;
  }
}

void Machine::wait(Stream* stream) {
  require(stream != nullptr && stream->device == device(), CUDA_ERROR_INVALID_HANDLE);
  for (Stream& other : streams_) {
    if (&other != stream && text_setting("FM_PTX_ORDER") == "others") run_to(end_of(&other));
  }
  run_to(end_of(stream));
  require(trap_.empty(), CUDA_ERROR_LAUNCH_FAILED);
}

}  // namespace ptx

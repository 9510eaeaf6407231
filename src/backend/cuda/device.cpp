#include "backend/cuda/device.hpp"

#include "backend/cuda/compiler.hpp"
#include "support/stopwatch.hpp"

namespace freemessage::detail {

Device::Device(Gpu described, std::function<void(const std::string&)> note)
    : gpu(std::move(described)), context(gpu.index), stream(context), note_(std::move(note)) {
  const char* text = std::getenv(kGpuMemoryVariable);
  if (text == nullptr || *text == '\0') return;
  char* end = nullptr;
  const double allowed = 1e6 * std::strtod(text, &end);
  if (*end != '\0' || !(allowed > 0))
    reject("{} must be a positive number, but is \"{}\"", kGpuMemoryVariable, text);
  withheld_ =
      static_cast<size_t>(std::max(0.0, static_cast<double>(context.free_memory()) - allowed));
}

size_t Device::free_memory() const {
  const size_t free = context.free_memory();
  return free - std::min(free, withheld_);
}

/// The driver would do so at the first launch, when the chains have taken the memory already.
void Device::reserve_local_memory(size_t bytes, const Cost& cost) {
  const int status = context.raise_local_memory(bytes);
  if (status != kCudaOutOfMemory && status != kCudaInvalidValue)
    return check_cuda(status, "reserving local memory");
  fail(
      "the GPU is out of memory: {} keeps {:.3g} kB in each thread, which the driver reserves for "
      "all {} threads that can be resident; that is {:.3g} MB, and {:.3g} MB are free; make its "
      "arrays smaller, or use --backend cpu",
      cost.name, static_cast<double>(bytes) / 1e3, gpu.resident_threads,
      static_cast<double>(bytes) * gpu.resident_threads / 1e6,
      static_cast<double>(context.free_memory()) / 1e6);
}

Kernel Device::precompiled(const void* function, const Cost& cost) {
  size_t bytes = 0;
  context.within([&] { return bytes = cost.cuda->local_bytes(function), 0; });
  reserve_local_memory(bytes, cost);
  return {function, cost.cuda};
}

void Device::hand_over(std::string_view work, std::string_view why) const {
  if (note_) note_(fmt::format("{} {}: {}", kHostTakesOver, work, why));
}

const Module& Device::compiled(const std::string& source, const Cost& cost,
                               const std::string& role) {
  if (const auto found = modules_.find(source); found != modules_.end()) return found->second;
  const Stopwatch watch;
  const Module& made =
      modules_.try_emplace(source, context, compile_for_gpu(source, cost, gpu)).first->second;
  reserve_local_memory(made.local_bytes(), cost);
  loaded_.push_back(
      fmt::format("{}: {}, ready in {:.1f} s", role, made.describe(), watch.seconds()));
  return made;
}

Kernel Device::tool(const std::string& name) {
  if (!tools_compile_ || !has_gpu_compiler(gpu)) return {};
  Cost none;
  none.name = name + ".cuh";
  try {
    return compiled(fmt::format("#include <freemessage/kernels/cuda/{}>\n", none.name), none, name)
        .kernel("run");
  } catch (const InputError& error) {
    tools_compile_ = false;
    hand_over("the work of the small kernels", error.what());
    return {};
  }
}

DeviceChains::DeviceChains(Stream& stream, const Request& request)
    : config(stream.upload(request.chains.config, request.chains.count, "the list of chains")),
      replicate(
          stream.upload(request.chains.replicate, request.chains.count, "the list of chains")),
      settings(
          stream.upload(request.chains.settings, request.settings_size, "the table of settings")),
      chains{request.chains.count,
             request.chains.settings_size,
             items_of<u32>(config),
             items_of<u32>(replicate),
             items_of<double>(settings),
             nullptr,
             nullptr} {}

}  // namespace freemessage::detail

#include "backend/cuda/device.hpp"

#include "backend/cuda/compiler.hpp"
#include "support/stopwatch.hpp"

namespace freemessage::detail {

const Module& Device::compiled(const std::string& source, const Cost& cost,
                               const std::string& role) {
  if (const auto found = modules_.find(source); found != modules_.end()) return found->second;
  const Stopwatch watch;
  const Module& made =
      modules_.try_emplace(source, context, compile_for_gpu(source, cost, gpu)).first->second;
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
    if (note_) note_(fmt::format("{}: {}", kHostTakesOver, error.what()));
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

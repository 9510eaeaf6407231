#include "backend/cuda.hpp"
#include "support/build.hpp"
#include "support/parallel.hpp"
#include "support/text.hpp"

namespace freemessage {

std::string version() { return FM_VERSION; }

std::string describe_devices() {
  std::vector<std::string> isas;
  for (const detail::Isa& isa : detail::known_isas()) {
    if (isa.supported) isas.push_back(isa.name);
  }
  std::string text = fmt::format(
      "cpu: {}; {}\n", detail::counted(detail::usual_threads(), "thread"), detail::abridge(isas));
  const detail::GpuSearch search = detail::find_gpus();
  for (const detail::Gpu& gpu : search.gpus) {
    text += fmt::format("cuda {}: {}, sm_{}, {}, {:.1f} GB\n", gpu.index, gpu.name,
                        gpu.architecture, detail::counted(gpu.multiprocessors, "multiprocessor"),
                        static_cast<double>(gpu.memory) / 1e9);
    text +=
        fmt::format("  a driver for CUDA {}.{}{}; {}\n", gpu.driver / 1000, gpu.driver % 1000 / 10,
                    gpu.has_watchdog ? ", with a watchdog" : "", describe_compiler(gpu));
  }
  if (!search.gpus.empty()) text += fmt::format("  {}\n", detail::describe_thrust());
  if (!search.problem.empty()) text += fmt::format("cuda: {}\n", search.problem);
  return text;
}

}  // namespace freemessage

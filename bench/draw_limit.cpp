// The limit: steps a second of the paper's problem if drawing its normals were all there was to do.
// Usage: freemessage_draw_limit ISA CHAINS STEPS
#include "cost/isa.hpp"
#include "support/parallel.hpp"
#include "support/stopwatch.hpp"

int main(int argc, char** argv) try {
  namespace detail = freemessage::detail;
  if (argc != 4) detail::reject("usage: freemessage_draw_limit ISA CHAINS STEPS");
  const detail::CpuEngine& engine = detail::select_isa(argv[1]).engine();
  const int packs = std::stoi(argv[2]) / engine.width;
  const int steps = std::stoi(argv[3]);
  const detail::Stopwatch watch;
  detail::parallel_for(packs, detail::usual_threads(),
                       [&](int pack) { engine.draw_only(pack * engine.width, steps); });
  fmt::print("chain-steps/s {:.4g}\n", 1.0 * packs * engine.width * steps / watch.seconds());
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 2;
}

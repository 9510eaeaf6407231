#include "backend/cuda/layout.hpp"

#include <bit>

namespace freemessage::detail {
namespace {

constexpr const char* kLayoutNames[] = {"thread", "batch", "dimension"};

Layout automatic_layout(const Group& group, const Shape& shape) {
  constexpr u64 kChainsThatFillAGpu = 16384;
  constexpr int kLongVector = 128, kWarp = 32;
  if (group.chains >= kChainsThatFillAGpu) return Layout::thread;
  if (shape.dimension >= kLongVector) return Layout::dimension;
  return shape.items() >= kWarp ? Layout::batch : Layout::thread;
}

std::string kernel_source(const Group& group, bool single_precision, const KernelChoice& choice,
                          const std::string& header, const std::string& members,
                          const std::string& argument, const std::string& function) {
  constexpr int kMostTaped = 48;  // registers for one sample
  const Problem& problem = *group.problem;
  const DrawCounts draw_counts = problem.draw_counts;
  const bool tape =
      problem.cost.facts.generic &&
      draw_counts.normals * (single_precision ? 1 : 2) + draw_counts.words + 2 * draw_counts.rows <=
          kMostTaped;
  const DrawCounts taped = tape ? draw_counts : DrawCounts{};
  const int bytes = single_precision ? 4 : 8;
  return problem.cost.source->preamble() +
         fmt::format(R"cuda(#line 1 "(kernel)"
#include <freemessage/kernels/cuda/{header}.cuh>
namespace freemessage::detail {{
struct Spec : KernelSpec<FreemessageModel, {type}, {dimension}, Layout::{layout}, {threads}> {{
  static constexpr bool kTape = {tape};
  static constexpr int kNormals = {normals}, kWords = {words}, kRows = {rows};
{members}}};
extern "C" __global__ void __launch_bounds__({threads}) run(const {argument} launch) {{ {function}<Spec>(launch); }}
}}
)cuda",
                     fmt::arg("header", header),
                     fmt::arg("type", single_precision ? "float" : "double"),
                     fmt::arg("dimension",
                              choice.scratch_size == 0 && fits_registers(problem.dimension, bytes)
                                  ? problem.dimension
                                  : 0),
                     fmt::arg("layout", choice.name()), fmt::arg("threads", choice.threads),
                     fmt::arg("tape", tape), fmt::arg("normals", taped.normals),
                     fmt::arg("words", taped.words), fmt::arg("rows", taped.rows),
                     fmt::arg("members", members), fmt::arg("argument", argument),
                     fmt::arg("function", function));
}

}  // namespace

const char* KernelChoice::name() const { return kLayoutNames[static_cast<int>(layout)]; }

KernelChoice choose_kernel(const Group& group, const Shape& shape, const std::string& forced) {
  KernelChoice choice;
  choice.layout = forced == "auto"     ? automatic_layout(group, shape)
                  : forced == "thread" ? Layout::thread
                  : forced == "batch"  ? Layout::batch
                                       : Layout::dimension;
  // The threads of a block would each count their own missing costs, or lack room for the state.
  const bool descends = method_facts(shape).descends;
  if (!descends || (choice.layout == Layout::batch && shape.on_nan != OnNan::stop))
    choice.layout = Layout::thread;
  const Cost& cost = group.problem->cost;
  const bool precompiled = cost.cuda != nullptr;
  if (choice.layout != Layout::thread) {
    const auto work =
        static_cast<unsigned>(choice.layout == Layout::batch ? shape.items() : shape.dimension);
    choice.threads = precompiled
                         ? kTeamThreads
                         : std::clamp(static_cast<int>(std::bit_floor(work)), 32, kTeamThreads);
  }
  const int known_dimension = !precompiled                      ? shape.dimension
                              : choice.layout == Layout::thread ? cost.facts.dimension
                                                                : 0;
  if (choice.layout == Layout::dimension || !descends ||
      !fits_registers(known_dimension, group.single_precision ? 4 : 8)) {
    // The state, what the method gathers, the probe and the directions.
    choice.scratch_size =
        u64{3} * shape.dimension + 4 + state_size(shape) + method_facts(shape).scratch;
  }
  return choice;
}

std::string advance_source(const Group& group, const Shape& shape, const KernelChoice& choice) {
  std::string members;
  const auto only = [&](const char* kind, auto id) {
    members += fmt::format("  using {0}s = List<Registered<const {0}, {1}>::Part>;\n", kind,
                           static_cast<int>(id));
  };
  only("Risk", shape.risk);
  only("Method", shape.method);
  only("Schedule", shape.schedule);
  only("Sampler", shape.sampler);
  only("Domain", shape.domain);
  members += fmt::format("  static constexpr int kMostRows = {};\n", shape.rows);
  members += "  FM_DEVICE static void specialise(Shape& shape) {\n";
  const auto fix = [&](const char* field, auto value) {
    members +=
        fmt::format("    shape.{0} = decltype(shape.{0})({1});\n", field, static_cast<int>(value));
  };
  fix("phase", shape.phase);
  fix("parameters", shape.parameters);
  fix("on_nan", shape.on_nan);
  fix("steadied", shape.steadied);
  if (shape.scaling == 0) fix("scaling", 0);
  fix("maximize", shape.maximize);
  fix("keeps_total", shape.keeps_total);
  fix("whole", shape.whole);
  if (shape.limits == 0) fix("limits", 0);
  fix("softplus", shape.softplus);
  fix("probes_inside", shape.probes_inside);
  if (shape.batch == 1) fix("batch", 1);
  if (shape.directions == 1) fix("directions", 1);
  members += "  }\n";
  return kernel_source(group, group.single_precision, choice,
                       choice.layout == Layout::thread ? "thread_per_chain" : "cooperative",
                       members, "AdvanceLaunch<Spec::T>", fmt::format("advance_{}", choice.name()));
}

void require_precompiled(const Shape& shape) {
  if (method_facts(shape).descends
          ? is_among(PrecompiledRisks{}, shape.risk) && is_among(PrecompiledDomains{}, shape.domain)
          : shape.rows <= kPrecompiledRows)
    return;
  fail(
      "a cost that was compiled ahead of time has GPU kernels for a bounded simplex, linear "
      "constraints "
      "(up to {}) and other risks than the semideviation only under the method \"auto\"; use that, "
      "or give "
      "the cost as a file",
      kPrecompiledRows);
}

const void* precompiled_kernel(const CudaCost& kernels, const Shape& shape,
                               const KernelChoice& choice, bool single_precision) {
  const int precision = single_precision ? 0 : 1;
  return method_facts(shape).descends ? kernels.advance[precision][static_cast<int>(choice.layout)]
                                      : kernels.advance_others[precision];
}

std::string score_source(const Group& group) {
  return kernel_source(group, false, {}, "score", "  using Samplers = List<Even>;\n", "ScoreLaunch",
                       "score_thread");
}

}  // namespace freemessage::detail

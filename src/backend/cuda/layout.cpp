#include "backend/cuda/layout.hpp"

#include <bit>

#include "backend/cuda.hpp"
#include "plan/tailoring.hpp"

namespace freemessage::detail {
namespace {

constexpr const char* kLayoutNames[] = {"thread", "batch", "dimension"};
constexpr u64 kBlocksThatFillAGpu = 1024;

/// Several launches a step repay themselves once there are a few such blocks.
int blocks_for_a_chain(const Group& group, const Shape& shape, const KernelChoice& choice) {
  constexpr u64 kFewest = 4, kMostScratch = 1 << 28;  // numbers, for all the blocks
  const bool is_batch = choice.layout == Layout::batch;
  // Each block would count its own missing costs, and `message` adds its products unrounded.
  if (!is_batch &&
      (shape.on_nan != OnNan::stop || shape.method == Message::kId || shape.orthogonal))
    return 1;
  const u64 most = is_batch ? kBlocksThatFillAGpu
                            : std::min(kBlocksThatFillAGpu, kMostScratch / choice.scratch_size);
  const u64 blocks =
      std::min<u64>(shape.items() / (is_batch ? kTeamThreads : 1), most / group.chains);
  return blocks >= kFewest ? static_cast<int>(blocks) : 1;
}

Layout automatic_layout(const Group& group, const Shape& shape) {
  constexpr u64 kChainsThatFillAGpu = 16384;
  constexpr int kLongVector = 128;
  if (group.chains >= kChainsThatFillAGpu) return Layout::thread;
  if (shape.dimension >= kLongVector)
    return group.chains <= 2 * kBlocksThatFillAGpu ? Layout::dimension : Layout::thread;
  return shape.items() >= kWarp ? Layout::batch : Layout::thread;
}

std::string kernel_source(const Group& group, bool single_precision, const KernelChoice& choice,
                          const std::string& header, const std::string& members,
                          const std::string& argument, const std::string& function) {
  constexpr int kMostTaped = 48;  // registers for one sample
  const Problem& problem = *group.problem;
  const DrawCounts draw_counts = problem.draw_counts;
  const bool tape =
      problem.cost.facts.generic && choice.layout != Layout::dimension &&
      draw_counts.normals * (single_precision ? 1 : 2) + draw_counts.words + 2 * draw_counts.rows <=
          kMostTaped;
  const int bytes = single_precision ? 4 : 8;
  return problem.cost.source->preamble() +
         (group.update ? group.update->source.update_preamble() : "") +
         fmt::format(
             R"cuda(#line 1 "(kernel)"
#include <freemessage/kernels/cuda/{header}.cuh>
namespace freemessage::detail {{
struct Spec : KernelSpec<FreemessageModel, {type}, {dimension}, Layout::{layout}, {threads}> {{
  static constexpr bool kTape = {tape}, kDrawsAhead = {ahead};
  static constexpr int kNormals = {normals}, kWords = {words}, kRows = {rows};
{members}}};
extern "C" __global__ void __launch_bounds__({threads}) run(const {argument} launch) {{ {function}<Spec>(launch); }}
{draw}}}
)cuda",
             fmt::arg("header", header), fmt::arg("type", single_precision ? "float" : "double"),
             fmt::arg("dimension",
                      choice.scratch_size == 0 && fits_registers(problem.dimension, bytes)
                          ? problem.dimension
                          : 0),
             fmt::arg("layout", choice.name()), fmt::arg("threads", choice.threads),
             fmt::arg("tape", tape), fmt::arg("ahead", choice.draws_ahead),
             fmt::arg("draw", choice.draws_ahead
                                  ? "extern \"C\" __global__ void draw(const "
                                    "AdvanceLaunch<Spec::T> launch) { draw_ahead<Spec>(launch); }\n"
                                  : ""),
             fmt::arg("normals", draw_counts.normals), fmt::arg("words", draw_counts.words),
             fmt::arg("rows", draw_counts.rows), fmt::arg("members", members),
             fmt::arg("argument", argument), fmt::arg("function", function));
}

}  // namespace

const char* KernelChoice::name() const { return kLayoutNames[static_cast<int>(layout)]; }

KernelChoice choose_kernel(const Group& group, const Shape& shape, const std::string& forced) {
  KernelChoice choice;
  if (group.search != nullptr && shape.phase == Phase::solve) return choice;
  choice.layout = forced == "auto"     ? automatic_layout(group, shape)
                  : forced == "thread" ? Layout::thread
                  : forced == "batch"  ? Layout::batch
                                       : Layout::dimension;
  // The threads of a block would each count their own missing costs, or have their own basis.
  if (choice.layout == Layout::batch && (shape.on_nan != OnNan::stop || shape.orthogonal))
    choice.layout = Layout::thread;
  const Cost& cost = group.problem->cost;
  const bool precompiled = cost.cuda != nullptr;
  if (choice.layout != Layout::thread) {
    // Each thread repeats the arithmetic on single numbers, so it should have coordinates to match.
    constexpr int kCoordinatesForAThread = 32;
    const auto work = static_cast<unsigned>(
        choice.layout == Layout::batch ? shape.items() : shape.dimension / kCoordinatesForAThread);
    choice.threads = precompiled
                         ? kTeamThreads
                         : std::clamp(static_cast<int>(std::bit_floor(work)), 32, kTeamThreads);
  }
  const int known_dimension = !precompiled                      ? shape.dimension
                              : choice.layout == Layout::thread ? cost.facts.dimension
                                                                : 0;
  if (choice.layout == Layout::dimension || shape.orthogonal ||
      !fits_registers(known_dimension, group.single_precision ? 4 : 8)) {
    // The state, what the method gathers, the probe and the directions.
    choice.scratch_size = u64{4} * shape.dimension + 4 + state_size(shape);
  }
  if (choice.layout != Layout::thread && !precompiled)
    choice.blocks_per_chain = blocks_for_a_chain(group, shape, choice);
  return choice;
}

GpuSharing gpu_sharing(const Group& group, const std::string& kernel) {
  const KernelChoice choice = choose_kernel(group, group.shape, kernel);
  if (choice.layout == Layout::thread) return {};
  if (choice.layout == Layout::dimension) return {choice.blocks_per_chain, choice.threads};
  return {std::min(choice.threads * choice.blocks_per_chain, group.shape.items()), 1, false};
}

DrawnLayout drawn_layout_of(const Group& group, const Shape& shape) {
  return {shape, group.problem->draw_counts, method_facts(shape)};
}

bool should_draw_ahead(const Group& group, const Shape& shape, const std::string& forced,
                       u64 chains, u64 replicates, double bytes) {
  constexpr u64 kFewChains = 8192;    // which leave most of a GPU idle
  constexpr double kFewestSteps = 8;  // in a launch, to repay loading and storing the state
  const auto step_bytes =
      static_cast<double>(drawn_layout_of(group, shape).size() * replicates * sizeof(Quad));
  const bool pays = chains >= 2 * replicates || (forced == "auto" && chains <= kFewChains);
  return pays && step_bytes > 0 && kFewestSteps * step_bytes <= bytes &&
         group.problem->cost.cuda == nullptr &&
         choose_kernel(group, shape, forced).layout == Layout::thread;
}

std::string advance_source(const Group& group, const Shape& shape, const KernelChoice& choice) {
  constexpr const char* kHeaders[] = {"thread_per_chain", "batch", "wide"};
  const char* function = choice.blocks_per_chain == 1     ? choice.name()
                         : choice.layout == Layout::batch ? "spread"
                                                          : "items";
  return fixed_fields(shape) + kernel_source(group, group.single_precision, choice,
                                             kHeaders[static_cast<int>(choice.layout)],
                                             tailoring(shape), "AdvanceLaunch<Spec::T>",
                                             fmt::format("advance_{}", function));
}

void require_precompiled(const Shape& shape) {
  if (shape.fast || shape.update != PlainUpdate::kId || shape.antithetic || shape.orthogonal)
    fail(
        "a cost that was compiled ahead of time has no GPU kernel for the fast generator, other "
        "updates, antithetic or orthogonal directions, or a measurement of the quasigradient; give "
        "the cost as a file");
  if (is_among(PrecompiledRisks{}, shape.risk) && is_among(PrecompiledDomains{}, shape.domain))
    return;
  fail(
      "a cost that was compiled ahead of time has GPU kernels for a bounded simplex, linear "
      "constraints and other risks than the semideviation only under the method \"auto\"; use "
      "that, or give the cost as a file");
}

const void* precompiled_kernel(const CudaCost& kernels, const KernelChoice& choice,
                               bool single_precision) {
  return kernels.advance[single_precision ? 0 : 1][static_cast<int>(choice.layout)];
}

std::string values_source(const Group& group, bool of_low_rank) {
  return kernel_source(group, group.single_precision, {}, "evaluate", "", "ValuesLaunch<Spec::T>",
                       of_low_rank ? "evaluate_low_rank" : "evaluate_thread");
}

std::string score_source(const Group& group) {
  return kernel_source(group, false, {}, "score", "  using Samplers = List<Even>;\n", "ScoreLaunch",
                       "score_thread");
}

}  // namespace freemessage::detail

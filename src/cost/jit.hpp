// Compiles a user's cost with the system compiler and loads it. The code stays loaded until the
// process ends, because exceptions and threads may outlive a run.
#pragma once

#include "cost/isa.hpp"
#include "cost/source.hpp"

namespace freemessage::detail {

/// The engine's own kernels for an instruction set, from the cache or else compiled now.
const CpuEngine* compile_engine(const Isa& isa);

/// Empty if there is one.
std::string why_no_host_compiler();

/// Is told that a compiler is about to run. It may be empty.
using Announcer = std::function<void(const std::string&)>;

using CompiledStep = void (*)(const void* call);

/// A user's update.
struct UpdateCode {
  CostSource source;
  const CpuUpdate* kernels;
};
UpdateCode compile_update(CostSource source, const Isa& isa, const Announcer& announce);

struct Tailoring {
  bool single_precision;
  bool is_usual;        // it is the fused step, but for its update
  std::string members;  // of its Spec
  const UpdateCode* update;
};

/// A step that is tailored to a shape, on the terms of JitCost::consider_fusing, or else null.
CompiledStep tailored_step(const CostSource& source, const Snapshot& files, const Isa& isa,
                           const Tailoring& tailoring, double seconds);

/// Whether FREEMESSAGE_FUSE asks for such steps however short the run.
bool always_fuses();

enum class WideEntry { bundle, low_rank, alone };

/// A cost starts on a quick build, which the engine's own steps call. The fused step, which has the
/// cost compiled into it, gives the same bits sooner but takes longer to compile.
class JitCost {
 public:
  /// Makes the quick build, or takes it from the cache. The gradient is a library of its own, so
  /// that no change of method compiles the values again.
  JitCost(CostSource source, const Isa& isa, CostParts parts, const Announcer& announce);

  [[nodiscard]] const CpuCost* kernels() const { return &kernels_; }
  /// The files as they were compiled.
  [[nodiscard]] const Snapshot& snapshot() const { return snapshot_; }

  /// Adds the fused step to `kernels()` if the cache has it, or if compiling it will repay the
  /// wait. `seconds` is how long the run would go on without it. Earlier runs of the same cost
  /// count too, so that one that is run again and again gets it in the end. No kernel may be
  /// running.
  void consider_fusing(bool single_precision, double seconds);

  /// Adds an entry of wide_cost.hpp, which must then compile.
  void add_wide(WideEntry entry, bool single_precision, const Announcer& announce);
  /// Adds the entry for bundles, on the terms of consider_fusing, for a run of so many operations.
  void consider_bundles(bool single_precision, double operations, const Announcer& announce);

 private:
  /// Sets `snapshot_` to the files that it was built from.
  CpuCost load(CostParts parts, const Announcer& announce);

  CostSource source_;
  const Isa& isa_;
  CpuCost kernels_{};
  Snapshot snapshot_;
};

}  // namespace freemessage::detail

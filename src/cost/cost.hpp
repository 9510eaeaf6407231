// A study's cost, wherever it came from.
#pragma once

#include "cost/jit.hpp"
#include "cost/program.hpp"
#include "data/dataset.hpp"

namespace freemessage::detail {

struct Cost {
  std::string name;
  std::string hash;  // of a user's source; for other code of theirs, KIND:HASH
  DataUse data = DataUse::any;
  CostFacts facts{};
  std::vector<std::string> parameters, outputs;

  const CpuCost* cpu = nullptr;    // null for an external cost
  const CudaCost* cuda = nullptr;  // if it was compiled ahead of time
  std::optional<CostSource> source;
  std::shared_ptr<JitCost> jit;  // of a user's source
  bool built_in = false;
  BatchCost external;
  bool is_slow = false;                  // a program, or a function of one point
  std::shared_ptr<ProgramPool> program;  // that `external` calls

  /// The paper's experiment brings its own defaults.
  [[nodiscard]] bool is_papers() const { return built_in && name == "paper-ridge"; }
};

Cost resolve_cost(ConfigView& view, const Isa& isa, const Announcer& announce);

/// The message for a cost that read past the end of x or of a row.
std::string explain(const OutOfRange& error, const Cost& cost);

}  // namespace freemessage::detail

// Compiles a user's cost with the system compiler and loads it.
#pragma once

#include "cost/isa.hpp"

namespace freemessage::detail {

struct CostSource {
  std::string name;  // as messages call it
  std::string text;
  fs::path directory;  // where its own #include "..." lines start from

  /// A translation unit's start, which ends with `Model` defined. Errors point at the user's lines.
  [[nodiscard]] std::string preamble() const;
};

struct LoadedCost {
  const CpuCost* kernels;
  std::string hash;  // of the source and the user's own files that it includes
};

/// The code stays loaded until the process ends, because exceptions and threads may outlive a run.
LoadedCost compile_for_cpu(const CostSource& source, const Isa& isa, CostParts parts);

/// The first errors of a compiler's output.
std::string first_errors(const std::string& output);

}  // namespace freemessage::detail

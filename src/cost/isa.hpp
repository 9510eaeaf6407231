#pragma once

#include "freemessage/kernels/cpu/interface.hpp"
#include "support/common.hpp"

namespace freemessage::detail {

/// An instruction set that there are kernels for.
struct Isa {
  std::string name;
  int width;               // of its lanes
  const CpuEngine* built;  // null if this build left it out
  std::string flags;       // that compile a cost for it
  bool supported;          // by this processor

  /// Kernels that the build left out are compiled on first use, and cached like a cost.
  [[nodiscard]] const CpuEngine& engine() const;
};

/// Widest first.
const std::vector<Isa>& known_isas();

/// "auto" is the widest that is supported.
const Isa& select_isa(const std::string& name);

const Isa& isa_of_width(int width);

}  // namespace freemessage::detail

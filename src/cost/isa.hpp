#pragma once

#include "freemessage/kernels/cpu/interface.hpp"
#include "support/common.hpp"

namespace freemessage::detail {

/// An instruction set that this build has kernels for.
struct Isa {
  std::string name;
  const CpuEngine* engine;
  std::string flags;  // that compile a cost for it
  bool supported;     // by this processor
};

/// Widest first.
const std::vector<Isa>& built_isas();

/// "auto" is the widest that is supported.
const Isa& select_isa(const std::string& name);

const Isa& isa_of_width(int width);

}  // namespace freemessage::detail

// Compiled once for each instruction set; FM_ENGINE names the table that this copy defines.
#include "freemessage/kernels/cpu/engine.hpp"

namespace freemessage::detail {

extern const CpuEngine FM_ENGINE;
constexpr CpuEngine FM_ENGINE = kEngine;

}  // namespace freemessage::detail

// A Reducer's work on a GPU. Each function declines if the numbers do not fit, or if there is no
// NVRTC; the host then does the work.
#pragma once

#include "backend/cuda/device.hpp"

namespace freemessage::detail {

/// The values hold no NaN. Returns whether it sorted them.
bool sort_on_device(Device& device, std::vector<double>& values);

/// The table crosses the bus once, for all passes. Returns an empty function if it declines.
Totaller totaller_on_device(Device& device, const ChainTable& table);

}  // namespace freemessage::detail

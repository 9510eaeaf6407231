#pragma once

#include <cstddef>

namespace freemessage::detail {

/// Sorts values in device memory with the NaNs last, and returns how many are not NaN.
std::size_t sort_on_device(double* values, std::size_t count);

}  // namespace freemessage::detail

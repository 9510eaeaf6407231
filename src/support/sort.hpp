#pragma once

#include "support/common.hpp"

namespace freemessage::detail {

/// Removes the NaNs and sorts the rest.
void sort_numbers(std::vector<double>& values);

}  // namespace freemessage::detail

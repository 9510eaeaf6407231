#pragma once

#include "data/dataset.hpp"

namespace freemessage::detail {

/// Adds a traced cost's `count` constants to its data, and to the data's hash.
void load_constants(const ConfigView& view, size_t count, Dataset& dataset);

}  // namespace freemessage::detail

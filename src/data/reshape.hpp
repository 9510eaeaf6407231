// Turns a frame as it was read into one with a column for each feature. Each function gives
// nothing if it has nothing to do.
#pragma once

#include "data/frame.hpp"
#include "study/settings.hpp"

namespace freemessage::detail {

/// A long table has a row for each date and asset. The result has the dates, and a column for each
/// asset, in the order of their names.
std::optional<Frame> pivot(const Frame& frame, ConfigView& view);

/// Of a header that has a field and an asset for each column, keeps one field.
std::optional<Frame> pick_field(const Frame& frame, ConfigView& view);

/// Replaces each column that problem.categories names by a column of 0 and 1 for each of its
/// values.
std::optional<Frame> expand_categories(const Frame& frame, ConfigView& view);

/// Makes the numbers that data.na lists missing.
std::optional<Frame> blank_codes(const Frame& frame, ConfigView& view);

}  // namespace freemessage::detail

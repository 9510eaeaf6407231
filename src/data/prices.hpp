// From rows of prices to the pairs of rows between which a return is taken.
#pragma once

#include "data/columns.hpp"

namespace freemessage::detail {

struct Period {
  size_t from, to;
};

/// In order of time. No period spans a row that is not `complete`, or a gap in the dates.
std::vector<Period> find_periods(const Frame& frame, const Selection& selection,
                                 const std::vector<size_t>& complete, ConfigView& view,
                                 std::vector<std::string>& notes);

}  // namespace freemessage::detail

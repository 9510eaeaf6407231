// Warnings about numbers that are unlikely to mean what the study takes them for.
#pragma once

#include "data/columns.hpp"

namespace freemessage::detail {

/// Codes for a missing value, such as -99.99, that stand far apart from their column's numbers.
void suspect_codes(const Frame& frame, Selection& selection);

/// Prices or percentages in place of returns.
void suspect_returns(std::span<const double> returns, const std::string& name,
                     std::vector<std::string>& notes);

}  // namespace freemessage::detail

// One sheet of an .xlsx workbook, as the CSV text that the other readers take.
#pragma once

#include "data/compressed.hpp"

namespace freemessage::detail {

/// A row becomes the line of the same number, and a date is spelt as ISO 8601 has it. `sheet` is a
/// name, a number from 1, or empty for the first.
std::string sheet_as_csv(Zip& zip, const std::string& name, const std::string& sheet,
                         std::vector<std::string>& notes);

}  // namespace freemessage::detail

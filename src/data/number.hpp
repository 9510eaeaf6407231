// Numbers as people and spreadsheets write them.
#pragma once

#include "support/common.hpp"

namespace freemessage::detail {

/// Reads a trimmed cell whose decimal mark is '.' or ','. It accepts thousands separators, a
/// percent or currency sign, a typographic minus, and brackets for a negative amount. Never
/// infinite or NaN.
std::optional<double> parse_number(std::string_view cell, char decimal);

/// Under either decimal mark.
bool looks_numeric(std::string_view cell);

/// Empty, or one of the usual spellings of "no value".
bool is_missing(std::string_view cell);

/// What the cells seen so far say about the decimal mark.
struct DecimalEvidence {
  u64 point = 0, comma = 0;  // cells that only this mark explains
  std::string ambiguous;     // the first cell that reads both ways, such as 1,234
  u64 ambiguous_line = 0;

  /// `read` says whether the cell is a number with `decimal` as the mark.
  void observe(std::string_view cell, char decimal, bool read, u64 line);
};

}  // namespace freemessage::detail

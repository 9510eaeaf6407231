// Finds the table in a text file from its first lines.
#pragma once

#include "data/frame.hpp"

namespace freemessage::detail {

struct TableLayout {
  char delimiter = ',';
  char likely_decimal = '.';
  size_t width = 0;                // cells in a row
  std::vector<std::string> names;  // empty without a header
  u64 first_line = 0;              // of the rows
  u64 title_lines = 0;
};

TableLayout find_layout(std::istream& in, const std::string& name, const ReadOptions& options);

}  // namespace freemessage::detail

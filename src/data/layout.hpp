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
  u64 end_line = ~u64{0};
  u64 title_lines = 0;
  std::vector<std::vector<std::string>> levels;  // for each column, if the header has several rows
  std::vector<std::string> notes;
};

TableLayout find_layout(std::istream& in, const std::string& name, const ReadOptions& options);

}  // namespace freemessage::detail

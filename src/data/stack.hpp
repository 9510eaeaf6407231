// Finds the tables of a file that has several, one under another.
#pragma once

#include "data/frame.hpp"

namespace freemessage::detail {

struct StackedTable {
  u64 first_line, end_line;  // from its title on
  std::string title;
  bool has_header;
};

/// A table begins with a header that differs from the last or has a title, or with a title below an
/// empty line. Lines of text alone, without either, stay in the table that they interrupt.
std::vector<StackedTable> find_tables(std::istream& in, const std::string& name,
                                      const ReadOptions& options, char delimiter);

}  // namespace freemessage::detail

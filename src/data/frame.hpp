// A data file as read: every column, before any is chosen.
#pragma once

#include <istream>

#include "support/common.hpp"

namespace freemessage::detail {

struct Column {
  std::string name;  // its position, from 0, if the file gives none
  bool named = true;
  std::vector<double> values;  // NaN where the cell is not a number
  u64 numbers = 0, texts = 0;  // the other cells are missing

  std::string first_flaw;  // the first cell that is not a number
  std::string first_text, last_text;
  std::vector<std::string> labels;    // distinct texts in lower case, up to three
  std::vector<signed char> label_of;  // each row's label or -1, while there are at most two

  [[nodiscard]] bool is_numeric() const { return numbers > 0 && numbers >= texts; }
};

struct Frame {
  std::string name;
  std::vector<Column> columns;
  size_t rows = 0;
  std::vector<u32> lines;  // of each row; empty for arrays
  std::vector<std::string> notes;

  /// "data.csv:12" or "data, row 11"
  [[nodiscard]] std::string where(size_t row) const {
    return lines.empty() ? fmt::format("{}, row {} (from 0)", name, row)
                         : fmt::format("{}:{}", name, lines[row]);
  }
};

/// The data.* keys.
struct ReadOptions {
  std::optional<char> delimiter, decimal;
  std::optional<bool> header;
  std::optional<u64> skip;
  std::string encoding;
  bool drop_bad_rows = false;
};

/// The stream must be able to seek.
Frame read_delimited(std::istream& in, const std::string& name, const ReadOptions& options);
Frame read_npy(std::istream& in, const std::string& name);
/// Either, by the stream's first bytes.
Frame read_frame(std::istream& in, const std::string& name, const ReadOptions& options);

Frame frame_from_rows(std::vector<std::string> names, std::span<const double> values);

/// Counts the numbers of columns that were filled from an array, and makes infinities NaN.
void count_numbers(Frame& frame);

}  // namespace freemessage::detail

// A data file as read: every column, before any is chosen.
#pragma once

#include <istream>

#include "support/common.hpp"

namespace freemessage::detail {

struct Column {
  std::string name;  // its position, from 0, if the file gives none
  bool named = true;
  std::vector<std::string> levels;  // of a header of several rows, which the name joins
  std::string category;             // the column of which this one marks a value, if it does
  std::vector<double> values;       // NaN where the cell is not a number
  u64 numbers = 0, texts = 0;       // the other cells are missing

  std::string first_flaw;          // the first cell that is not a number
  std::vector<std::string> words;  // its distinct texts, as they came
  std::vector<int> word_of;        // each row's word or -1, up to the last row that has one

  [[nodiscard]] bool is_numeric() const { return numbers > 0 && numbers >= texts; }
  [[nodiscard]] int word(size_t row) const { return row < word_of.size() ? word_of[row] : -1; }
  /// The cell's text or number; empty if it is missing.
  [[nodiscard]] std::string cell(size_t row) const;
};

struct Frame {
  std::string name;
  std::vector<Column> columns;
  size_t rows = 0;
  std::vector<u32> lines{};  // of each row; empty for arrays
  std::vector<std::string> notes{};
  bool is_pivoted = false;             // its first column has the dates, and its rows have no lines
  std::vector<std::string> used_up{};  // the columns that reshaping has removed
  std::string usual_target{};
  std::vector<size_t>
      after_lost_lines{};  // the rows, in order, above which a damaged line was dropped

  [[nodiscard]] bool lost_a_line_between(size_t a, size_t b) const {
    return std::max(a, b) - std::min(a, b) == 1 &&
           std::ranges::binary_search(after_lost_lines, std::max(a, b));
  }
  /// "data.csv:12" or "data, row 11"
  [[nodiscard]] std::string where(size_t row) const;
};

/// The data.* keys.
struct ReadOptions {
  std::optional<char> delimiter, decimal;
  std::optional<bool> header;
  std::optional<u64> skip;
  std::string encoding, table, sheet;
  bool drop_bad_rows = false, truths_are_text = false;
};

// Each stream must be able to seek.
Frame read_delimited(std::istream& in, const std::string& name, const ReadOptions& options);
Frame read_npy(std::istream& in, const std::string& name);
/// Null unless the text is in LIBSVM's format.
std::optional<Frame> read_libsvm(std::istream& in, const std::string& name);
/// Any format, by the stream's first bytes.
Frame read_frame(std::istream& in, const std::string& name, const ReadOptions& options);

/// The place of the `wanted` title, or number from 1, among a file's tables or sheets. By default
/// it is the first, and `notes` gets the list.
size_t choose_among(const std::vector<std::string>& titles, const std::string& wanted,
                    const std::string& kind, const std::string& name,
                    std::vector<std::string>& notes);

Frame frame_from_rows(std::vector<std::string> names, std::span<const double> values);

/// Counts the numbers of columns that were filled from an array, and makes infinities NaN.
void count_numbers(Frame& frame);

}  // namespace freemessage::detail

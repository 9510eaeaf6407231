#pragma once

#include "support/encoding.hpp"

namespace freemessage::detail {

/// Splits delimited text into records of trimmed cells, holding little more than a line at a time.
/// It follows RFC 4180's quotes and takes any line ending. A space as the delimiter means any run
/// of spaces and tabs.
class RecordReader {
 public:
  /// Starts from the beginning of the stream.
  RecordReader(std::istream& in, const std::string& name, const std::string& encoding,
               char delimiter);

  /// False at the end. The cells are valid until the next call.
  bool next();
  [[nodiscard]] const std::vector<std::string_view>& cells() const { return cells_; }
  /// Where the record starts, from 1.
  [[nodiscard]] u64 line() const { return line_; }
  [[nodiscard]] size_t bytes() const { return text_.size(); }

 private:
  static constexpr int kEnd = -1;
  int peek();
  void keep();
  void read_quoted();
  void read_bare();
  [[nodiscard]] bool separates(int c) const {
    return c == delimiter_ || (delimiter_ == ' ' && c == '\t');
  }

  Decoder decoder_;
  std::string name_;
  char delimiter_;
  std::string buffer_;
  size_t position_ = 0;
  u64 line_ = 0, next_line_ = 1;
  std::string text_;
  std::vector<size_t> ends_;
  std::vector<std::string_view> cells_;
};

}  // namespace freemessage::detail

// Where a table's cells go: into CSV text, or into columns. tables.cpp writes to either.
#pragma once

#include <charconv>

#include "freemessage/result.hpp"
#include "results/manifest.hpp"
#include "support/spelling.hpp"

namespace freemessage::detail {

/// Columns for names that may differ between configurations: each name once, in order of
/// appearance.
class SharedColumns {
 public:
  using NamesOf = std::function<std::vector<std::string>(size_t config)>;
  /// Configurations with the same `kind` have the same names.
  SharedColumns(const Manifest& manifest, u32 ConfigManifest::*kind, const NamesOf& names_of);

  [[nodiscard]] const std::vector<std::string>& names() const { return names_; }
  [[nodiscard]] const std::vector<size_t>& places(size_t config) const {
    return places_[manifest_->configs[config].*kind_];
  }

 private:
  const Manifest* manifest_;
  u32 ConfigManifest::*kind_;
  std::vector<std::string> names_;
  std::vector<std::vector<size_t>> places_;
};

/// The columns that all of a run's tables share.
class ResultColumns {
 public:
  explicit ResultColumns(const Manifest& manifest);

  [[nodiscard]] const SharedColumns& coordinates() const { return coordinates_; }
  /// The cost, and then its further outputs.
  [[nodiscard]] const SharedColumns& outputs() const { return outputs_; }
  /// The label for a value in a column of coordinates, or null unless that has choices.
  [[nodiscard]] const std::string* choice_in(size_t config, size_t column, double value) const;
  /// The numbers in their columns, with NaN in those that only another configuration has.
  std::span<const double> spread(const SharedColumns& columns, size_t config,
                                 std::span<const double> numbers);

 private:
  const Manifest* manifest_;
  SharedColumns coordinates_, outputs_;
  std::vector<double> spread_;
};

/// Each has a cache line to itself, since threads fill neighbouring ones.
class alignas(64) CsvText : public ResultColumns {
 public:
  using ResultColumns::ResultColumns;

  /// Quoted if need be. Text that a spreadsheet would run as a formula gets a leading apostrophe.
  void text(std::string value);
  void number(double value) {
    char* const first = room_for(kSpellingRoom);
    end_cell(std::isnan(value) ? first : spell(value, first));
  }
  void count(u64 value) {
    char* const first = room_for(kSpellingRoom);
    end_cell(std::to_chars(first, first + kSpellingRoom, value).ptr);
  }
  /// A swept value, and its `display`.
  void setting(const Json& value, const std::string& shown) {
    is_number(value) ? verbatim(shown) : text(shown);
  }
  void coordinate(double value, const std::string* choice) {
    choice == nullptr ? number(value) : verbatim(*choice);
  }
  void end_row() { buffer_[size_ - 1] = '\n'; }

  [[nodiscard]] size_t size() const { return size_; }
  /// The text so far, which is valid until the next cell.
  std::string_view take() { return {buffer_.data(), std::exchange(size_, 0)}; }

 private:
  void verbatim(std::string_view cell) {
    char* const first = room_for(cell.size() + 1);
    end_cell(first + cell.copy(first, cell.size()));
  }
  /// Numbers are spelt in place: copying digits that have just been written stalls the processor.
  char* room_for(size_t bytes) {
    if (size_ + bytes > buffer_.size()) buffer_.resize(2 * (size_ + bytes));
    return buffer_.data() + size_;
  }
  /// Each cell ends with a comma, which `end_row` turns into a line end.
  void end_cell(char* end) {
    *end = ',';
    size_ = end + 1 - buffer_.data();
  }

  std::string buffer_;
  size_t size_ = 0;  // of the text in it
};

/// The first row names the columns.
class ColumnCells : public ResultColumns {
 public:
  using ResultColumns::ResultColumns;

  void text(std::string value);
  void number(double value) { add(value); }
  void count(u64 value) { add(std::uint64_t{value}); }
  void setting(const Json& value, const std::string& shown);
  void coordinate(double value, const std::string* /*choice*/) { add(value); }
  void end_row() { has_header_ = true, next_ = 0; }

  std::vector<TableColumn> take() { return std::move(columns_); }

 private:
  template <class Cell>
  void add(Cell cell) {
    auto& cells = columns_[next_++].cells;
    if (!std::holds_alternative<std::vector<Cell>>(cells)) cells = std::vector<Cell>();
    std::get<std::vector<Cell>>(cells).push_back(std::move(cell));
  }

  std::vector<TableColumn> columns_;
  size_t next_ = 0;
  bool has_header_ = false;
};

}  // namespace freemessage::detail

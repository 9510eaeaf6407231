#include "data/stack.hpp"

#include "data/number.hpp"
#include "data/records.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

/// Takes a file's lines in order.
class TableSplitter {
  using Cells = std::vector<std::string_view>;

 public:
  void take(const Cells& cells, u64 number) {
    if (std::ranges::all_of(cells, &std::string_view::empty)) {
      after_blank_ = true;
      return;
    }
    const bool after_blank = std::exchange(after_blank_, false);
    if (cells[0].starts_with("# ") && !tables_.empty()) return;
    if (is_text(cells, after_blank)) {
      if (texts_.size() == 8) texts_.erase(texts_.begin());
      const auto filled = static_cast<size_t>(
          std::ranges::count_if(cells, [](std::string_view cell) { return !is_missing(cell); }));
      texts_.push_back({number, {cells.begin(), cells.end()}, filled, after_blank});
    } else if (std::ranges::any_of(cells, looks_numeric)) {
      if (tables_.empty() || !texts_.empty()) begin_rows(cells.size(), after_blank);
      texts_.clear();
      rows_have_labels_ = !cells[0].empty();
    }
  }

  std::vector<StackedTable> tables() { return std::move(tables_); }

 private:
  struct TextLine {
    u64 number;
    std::vector<std::string> cells;
    size_t filled;
    bool after_blank;

    [[nodiscard]] std::string joined() const {
      std::vector<std::string> words = cells;
      std::erase(words, "");
      return as_utf8(join(words, " "));
    }
  };

  /// A header whose names are numbers shows by its empty corner.
  [[nodiscard]] bool is_text(const Cells& cells, bool after_blank) const {
    const bool follows_title =
        !texts_.empty() && texts_.back().after_blank && texts_.back().filled == 1;
    if (cells[0].empty() && rows_have_labels_ && (after_blank || follows_title)) return true;
    return std::ranges::none_of(cells, looks_numeric);
  }

  void begin_rows(size_t width, bool after_blank) {
    const TextLine* last = texts_.empty() ? nullptr : &texts_.back();
    const bool has_header =
        last != nullptr && width > 1 && last->cells.size() + 1 >= width &&
        last->cells.size() <= width &&
        last->filled >= std::max<size_t>(width / 2, last->cells[0].empty() ? 1 : 2);
    const bool is_new_header = has_header && last->cells != header_;
    auto title = texts_.end() - (has_header ? 1 : 0);
    const bool has_title = title != texts_.begin() && (title - 1)->filled > 0;
    const bool is_apart = std::ranges::any_of(texts_, &TextLine::after_blank);
    // A row whose cells are all missing is no title, though an empty line may come before it.
    const bool is_lone_title =
        !has_header && has_title && is_apart &&
        (last->cells.size() < width || after_blank || last->cells.back().empty()) &&
        last->joined().find_first_of("0123456789") != 0;
    if (!tables_.empty() && !(is_new_header && (is_apart || has_title)) &&
        !(has_header && has_title) && !is_lone_title)
      return;
    if (has_header) header_ = last->cells;
    const u64 first_line = tables_.empty() ? 1 : texts_.front().number;
    if (!tables_.empty()) tables_.back().end_line = first_line;
    tables_.push_back({first_line, ~u64{0}, has_title ? (title - 1)->joined() : "", has_header});
  }

  std::vector<StackedTable> tables_;
  std::vector<TextLine> texts_;  // the last few since the last row
  std::vector<std::string> header_;
  bool after_blank_ = false, rows_have_labels_ = false;
};

}  // namespace

std::vector<StackedTable> find_tables(std::istream& in, const std::string& name,
                                      const ReadOptions& options, char delimiter) {
  TableSplitter splitter;
  for (RecordReader reader(in, name, options.encoding, delimiter); reader.next();) {
    if (reader.line() > options.skip.value_or(0)) splitter.take(reader.cells(), reader.line());
  }
  std::vector<StackedTable> tables = splitter.tables();
  // Numbers among the titles, such as "Year,2024", make no table.
  constexpr u64 kLongestPreamble = 30;
  if (tables.size() > 1 && !tables[0].has_header && tables[1].has_header &&
      tables[0].end_line < kLongestPreamble) {
    tables.erase(tables.begin());
    tables[0].first_line = 1;
  }
  return tables;
}

}  // namespace freemessage::detail

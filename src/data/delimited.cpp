// Reads the rows of a delimited text file.
#include <unordered_map>

#include "data/frame.hpp"
#include "data/layout.hpp"
#include "data/number.hpp"
#include "data/records.hpp"
#include "support/limits.hpp"
#include "support/text.hpp"
#include "support/unicode.hpp"

namespace freemessage::detail {
namespace {

using Cells = std::vector<std::string_view>;

class RowReader {
 public:
  RowReader(const std::string& name, const ReadOptions& options, const TableLayout& layout,
            char decimal)
      : options_(options), layout_(layout), decimal_(decimal), dictionaries_(layout.width) {
    frame_.name = name;
    frame_.columns.resize(layout.width);
    for (size_t j = 0; j < layout.width; ++j) {
      Column& column = frame_.columns[j];
      column.named = layout.names.empty() || !layout.names[j].empty();
      column.name = layout.names.empty() || !column.named ? std::to_string(j) : layout.names[j];
      if (!layout.levels.empty()) column.levels = layout.levels[j];
    }
  }

  Frame read(std::istream& in) {
    RecordReader reader(in, frame_.name, options_.encoding, layout_.delimiter);
    while (reader.next() && reader.line() < layout_.end_line) {
      if (reader.line() >= layout_.first_line) take(reader.cells(), reader.line());
    }
    if (dropped_ > 0) judge_damage();
    frame_.notes = layout_.notes;
    if (frame_.rows == 0) reject("{}: found no rows of numbers", frame_.name);
    if (layout_.title_lines > 0)
      note(fmt::format("skipped {} above the table", counted(layout_.title_lines, "line")));
    if (layout_.names.empty()) note("it has no header, so its columns are named 0, 1, 2, ...");
    if (first_note_line_ != 0)
      note(fmt::format("skipped the notes from line {} on", first_note_line_));
    if (comments_ > 0)
      note(fmt::format("skipped {} that start with #", counted(comments_, "line")));
    if (dropped_ > 0)
      note(fmt::format("dropped {} of text, or with too few or too many cells",
                       counted(dropped_, "line")));
    return std::move(frame_);
  }

  [[nodiscard]] const DecimalEvidence& evidence() const { return evidence_; }

 private:
  void note(const std::string& text) { frame_.notes.push_back(frame_.name + ": " + text); }

  /// Text below the table, as opposed to a damaged row.
  [[nodiscard]] bool is_note(const Cells& cells, size_t filled) const {
    const auto first = std::find_if(cells.begin(), cells.end(),
                                    [](std::string_view cell) { return !cell.empty(); });
    if (frame_.rows == 0 || looks_numeric(*first) || is_missing(*first)) return false;
    const Column& lead = frame_.columns[0];
    static const std::set<std::string> sums = {"total", "totals", "total:", "grand total",
                                               "sum",   "mean",   "average"};
    if (sums.contains(fold_case(*first)) &&
        (lead.words.empty() || fold_case(lead.words[0]) != fold_case(*first)))
      return true;
    if (cells.size() == layout_.width && 2 * filled > layout_.width) return false;
    if (lead.is_numeric()) return true;
    // The first column holds dates or names. A lone one of those is a row that was cut short.
    const std::string usual = lead.words.empty() ? "" : lead.words[lead.word_of.back()];
    const auto digit = [](char c) { return c >= '0' && c <= '9'; };
    const bool alike = std::equal(usual.begin(), usual.end(), first->begin(), first->end(),
                                  [&](char a, char b) { return a == b || (digit(a) && digit(b)); });
    return !alike && (cells.size() < 2 || !looks_numeric(cells[1]));
  }

  void take(const Cells& cells, u64 line) {
    const auto filled = static_cast<size_t>(std::count_if(
        cells.begin(), cells.end(), [](std::string_view cell) { return !cell.empty(); }));
    if (filled == 0 || (!layout_.names.empty() && std::ranges::equal(cells, layout_.names) &&
                        frame_.rows > 0 && !looks_numeric(cells.back())))
      return;  // files that were joined repeat their header
    if (cells[0].starts_with('#') &&
        (cells.size() != layout_.width || cells[0].starts_with("# "))) {
      ++comments_;
      return;
    }
    if (is_note(cells, filled)) {
      if (notes_++ == 0) first_note_line_ = line;
      return;
    }
    if (notes_ > 0) {
      refuse_line(first_note_line_,
                  "this line is not a row of the table, but rows follow it; if they are another "
                  "table, put an empty line above this one",
                  std::exchange(notes_, 0));
      first_note_line_ = 0;
    }
    const bool extra =
        cells.size() > layout_.width &&
        std::any_of(cells.begin() + static_cast<std::ptrdiff_t>(layout_.width), cells.end(),
                    [](std::string_view cell) { return !cell.empty(); });
    if (extra || cells.size() < needed_width()) {
      refuse_line(line,
                  fmt::format("expected {} cells, but found {}; mend the line", layout_.width,
                              cells.size()),
                  1);
      return;
    }
    add_row(cells, line);
  }

  /// A delimiter at the end of most lines makes an empty last column, which a row may lack.
  [[nodiscard]] size_t needed_width() const {
    const Column& last = frame_.columns.back();
    return layout_.width - (!last.named && last.numbers + last.texts == 0 ? 1 : 0);
  }

  void refuse_line(u64 line, const std::string& problem, u64 count) {
    if (dropped_ == 0) first_damage_ = fmt::format("{}:{}: {}", frame_.name, line, problem);
    dropped_ += count;
    frame_.after_lost_lines.push_back(frame_.rows);
  }

  /// Dropping suits a few damaged lines. Many have a common cause, and are no random few.
  void judge_damage() const {
    if (options_.drop_bad_rows) return;
    if (dropped_ <= 2 + frame_.rows / 10)
      reject("{}. Otherwise data.missing = \"drop\" leaves such lines out", first_damage_);
    reject(
        "{}. There are {} such lines, so check data.delimiter, and that each cell which holds the "
        "delimiter is in quotes",
        first_damage_, dropped_);
  }

  void add_text(size_t j, std::string_view cell) {
    Column& column = frame_.columns[j];
    auto entry = dictionaries_[j].find(std::string(cell));
    if (entry == dictionaries_[j].end()) {
      // Each spelling of a word leads to the one entry of its composed form.
      const auto [word, fresh] = dictionaries_[j].try_emplace(
          composed(as_utf8(cell)), static_cast<int>(column.words.size()));
      if (fresh) column.words.push_back(word->first);
      entry = dictionaries_[j].try_emplace(std::string(cell), word->second).first;
      text_bytes_ += 128 + 2 * cell.size();
    }
    column.word_of.resize(frame_.rows, -1);
    column.word_of.push_back(entry->second);
    ++column.texts;
  }

  void add_row(const Cells& cells, u64 line) {
    if (line > limits::kRows)
      reject("{}: there are more than {} lines", frame_.name, limits::kRows);
    if (frame_.rows * layout_.width >= next_memory_check_) {
      next_memory_check_ += 1 << 22;
      require_memory(static_cast<double>(20 * next_memory_check_ + text_bytes_), frame_.name,
                     "use fewer rows or columns");
    }
    for (size_t j = 0; j < layout_.width; ++j) {
      Column& column = frame_.columns[j];
      const std::string_view cell = j < cells.size() ? cells[j] : "";
      auto number = parse_number(cell, decimal_);
      evidence_.observe(cell, decimal_, number.has_value(), line);
      // A cell that only the other mark explains is not in doubt, and its column is not text.
      if (!number) number = parse_number(cell, decimal_ == '.' ? ',' : '.');
      column.values.push_back(number.value_or(kNaN));
      if (number) {
        ++column.numbers;
        continue;
      }
      if (column.numbers == frame_.rows)
        column.first_flaw = cell.empty() ? "an empty cell" : '"' + shorten(as_utf8(cell)) + '"';
      if (!is_missing(cell)) add_text(j, cell);
    }
    frame_.lines.push_back(static_cast<u32>(line));
    ++frame_.rows;
  }

  const ReadOptions& options_;
  const TableLayout& layout_;
  char decimal_;
  std::vector<std::unordered_map<std::string, int>> dictionaries_;  // of each column's words
  std::string first_damage_;
  Frame frame_;
  DecimalEvidence evidence_;
  u64 notes_ = 0, first_note_line_ = 0, comments_ = 0, dropped_ = 0;
  u64 next_memory_check_ = 0, text_bytes_ = 0;
};

/// A column of True and False is one of 1 and 0, as it is in a DataFrame.
void read_truths(Frame& frame, Column& column) {
  const auto is_truth = [](const std::string& word) {
    return contains(std::array{"true", "false"}, fold_case(word));
  };
  if (column.numbers > 0 || column.texts == 0 || !std::ranges::all_of(column.words, is_truth))
    return;
  for (size_t row = 0; row < column.values.size(); ++row) {
    if (column.word(row) >= 0)
      column.values[row] = fold_case(column.words[column.word(row)]) == "true" ? 1 : 0;
  }
  frame.notes.push_back(fmt::format(
      "{}: \"{}\" is read as 1 for True and 0 for False; data.truths = \"text\" keeps it text",
      frame.name, column.name));
  column.numbers = std::exchange(column.texts, 0);
  column.words.clear();
  column.word_of.clear();
  column.first_flaw = "an empty cell";
}

Frame read_cells(std::istream& in, const std::string& name, const ReadOptions& options) {
  const TableLayout layout = find_layout(in, name, options);
  RowReader reader(name, options, layout, options.decimal.value_or(layout.likely_decimal));
  Frame frame = reader.read(in);
  if (options.decimal) return frame;

  const DecimalEvidence& evidence = reader.evidence();
  // In a file with commas or spaces between its cells, 1.234 is taken at face value.
  const bool plain = (layout.delimiter == ',' || layout.delimiter == ' ') &&
                     evidence.ambiguous.find(',') == std::string::npos;
  if (!evidence.ambiguous.empty() && (evidence.point > 0) == (evidence.comma > 0) &&
      !(plain && evidence.comma == 0)) {
    reject(
        R"({}:{}: "{}" could have a decimal mark or a thousands separator; set data.decimal to "point" or "comma")",
        name, evidence.ambiguous_line, as_utf8(evidence.ambiguous));
  }
  const char decimal = evidence.comma > evidence.point ? ',' : '.';
  if (decimal == layout.likely_decimal) return frame;
  frame = {};
  return RowReader(name, options, layout, decimal).read(in);
}

}  // namespace

Frame read_delimited(std::istream& in, const std::string& name, const ReadOptions& options) {
  Frame frame = read_cells(in, name, options);
  for (Column& column : frame.columns) {
    if (!options.truths_are_text) read_truths(frame, column);
  }
  return frame;
}

}  // namespace freemessage::detail

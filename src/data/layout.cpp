#include "data/layout.hpp"

#include "data/dates.hpp"
#include "data/number.hpp"
#include "data/records.hpp"
#include "data/stack.hpp"
#include "support/text.hpp"
#include "support/unicode.hpp"

namespace freemessage::detail {
namespace {

struct Line {
  u64 number;
  std::vector<std::string> cells;
  size_t numbers = 0, filled = 0;
};

/// The first lines that are not blank, split at one delimiter.
struct Sample {
  char delimiter = ',';
  std::vector<Line> lines;
  size_t width = 0;    // the commonest among lines with numbers
  size_t numbers = 0;  // in a typical line of that width
  double score = -1;   // how much this looks like a table of numbers
};

/// Whether a text has another delimiter beside a digit, as a cell that wants splitting does.
bool hides_cells(const std::string& text, char delimiter) {
  const auto digit = [&](size_t i) { return i < text.size() && text[i] >= '0' && text[i] <= '9'; };
  for (size_t at = text.find_first_of(",;\t|"); at != std::string::npos;
       at = text.find_first_of(",;\t|", at + 1)) {
    if (text[at] != delimiter && (digit(at - 1) || digit(at + 1)) && text[at + 1] != ' ')
      return !looks_numeric(text);
  }
  return false;
}

void judge(Sample& sample) {
  std::map<size_t, std::vector<size_t>> numbers_by_width;
  for (const Line& line : sample.lines) {
    if (line.numbers > 0) numbers_by_width[line.cells.size()].push_back(line.numbers);
  }
  size_t most = 0;
  for (auto& [width, numbers] : numbers_by_width) {
    if (numbers.size() < most) continue;
    most = numbers.size();
    std::sort(numbers.begin(), numbers.end());
    sample.width = width;
    sample.numbers = numbers[numbers.size() / 2];
  }
  if (most == 0) return;
  // The share of cells that are numbers in lines of that width. A header that fits doubles it, and
  // cells that hide others count against it.
  size_t points = 0, hiding = 0;
  bool header_fits = false;
  for (size_t n = 0; n < sample.lines.size(); ++n) {
    const Line& line = sample.lines[n];
    if (line.cells.size() != sample.width) continue;
    header_fits = header_fits || (sample.width > 1 && n + 1 < sample.lines.size() &&
                                  line.numbers == 0 && sample.lines[n + 1].numbers > 0 &&
                                  sample.lines[n + 1].cells.size() == sample.width);
    points += 16 * line.numbers + sample.width;
    hiding += std::ranges::count_if(
        line.cells, [&](const std::string& cell) { return hides_cells(cell, sample.delimiter); });
  }
  const auto cells = static_cast<double>(sample.lines.size() * sample.width);
  sample.score = static_cast<double>(points) / cells * (header_fits ? 2 : 1) *
                 std::pow(1 - static_cast<double>(hiding) / cells, 2);
}

/// Of lines `first` up to `end`.
Sample take_sample(std::istream& in, const std::string& name, const ReadOptions& options,
                   char delimiter, u64 first = 1, u64 end = ~u64{0}) {
  constexpr size_t kLines = 300, kFewestLines = 30, kBytes = 1 << 19;
  Sample sample;
  sample.delimiter = delimiter;
  RecordReader reader(in, name, options.encoding, delimiter);
  size_t bytes = 0;
  while (sample.lines.size() < (bytes < kBytes ? kLines : kFewestLines) && reader.next() &&
         reader.line() < end) {
    if (reader.line() <= options.skip.value_or(0) || reader.line() < first) continue;
    Line line{reader.line(), {reader.cells().begin(), reader.cells().end()}};
    for (const std::string& cell : line.cells) {
      line.numbers += looks_numeric(cell) ? 1 : 0;
      line.filled += is_missing(cell) ? 0 : 1;
    }
    bytes += reader.bytes() + line.cells.size();
    if (std::any_of(line.cells.begin(), line.cells.end(),
                    [](const std::string& cell) { return !cell.empty(); }))
      sample.lines.push_back(std::move(line));
  }
  judge(sample);
  return sample;
}

Sample best_sample(std::istream& in, const std::string& name, const ReadOptions& options) {
  if (options.delimiter) return take_sample(in, name, options, *options.delimiter);
  Sample best;
  std::exception_ptr error;
  for (const char delimiter : {',', ';', '\t', '|', ' '}) {
    try {
      Sample sample = take_sample(in, name, options, delimiter);
      if (std::pair(sample.score, sample.width > 1) > std::pair(best.score, best.width > 1))
        best = std::move(sample);
    } catch (const InputError&) {
      if (!error)
        error = std::current_exception();  // quotes may well make sense at another delimiter
    }
  }
  if (error && best.width <= 1) std::rethrow_exception(error);
  return best;
}

/// NumPy writes its header after "# ". R leaves out the name of the column of row names.
std::vector<std::string> names_in(const Line& line, size_t width) {
  std::vector<std::string> names;
  for (const std::string& cell : line.cells) names.emplace_back(trim(composed(as_utf8(cell))));
  if (names[0] == "#" && names.size() > width)
    names.erase(names.begin());
  else if (names[0].starts_with("# "))
    names[0] = trim(names[0].substr(1));
  while (names.size() > width && names.back().empty()) names.pop_back();
  return names;
}

/// 0, 1, 2, ..., perhaps after an empty cell: what pandas writes for columns without names.
bool counts_columns(const Line& line) {
  const size_t first = line.cells[0].empty() ? 1 : 0;
  for (size_t j = first; j < line.cells.size(); ++j) {
    if (line.cells[j] != std::to_string(j - first)) return false;
  }
  return line.cells.size() >= 3;
}

using LineIterator = std::vector<Line>::const_iterator;

/// The header among the lines above `rows`, or `rows` itself. Of several full lines together it is
/// the first, so that a row of units is reported and no row of data is taken for names.
LineIterator find_header(const Sample& sample, LineIterator rows) {
  const auto full = [&](const Line& line) {
    const size_t cells = names_in(line, sample.width).size();
    return cells + 1 >= sample.width && cells <= sample.width &&
           (2 * line.filled > sample.width ||
            (cells == sample.width && line.filled + 1 == cells && line.cells[0].empty()));
  };
  auto header = rows;
  for (auto line = rows; line != sample.lines.begin();) {
    --line;
    const bool continues =
        header == rows || (line->number + 1 == header->number &&
                           line->cells.size() == header->cells.size() && sample.width > 1);
    if (full(*line) && continues)
      header = line;
    else if (header != rows)
      break;
  }
  return header;
}

/// The first line of a header of several rows, as pandas writes one, and the line after it. Either
/// a last row names only the index, or the names above the rows repeat and the line above tells
/// them apart.
std::optional<std::pair<LineIterator, LineIterator>> find_deep_header(const Sample& sample) {
  const auto top = sample.lines.begin();
  const auto fits = [&](LineIterator line) {
    return line->cells.size() == sample.width && line->filled > 0;
  };
  const auto joins = [&](LineIterator line) {
    return line != top && fits(line - 1) && (line - 1)->number + 1 == line->number;
  };
  const auto repeats = [](LineIterator line) {
    return std::set(line->cells.begin() + 1, line->cells.end()).size() + 1 < line->cells.size();
  };
  for (auto line = top; line + 1 < sample.lines.end() &&
                        line < top + std::min<std::ptrdiff_t>(12, std::ssize(sample.lines));
       ++line) {
    if (sample.width < 2 || !fits(line) || !joins(line) || line->numbers > 0 ||
        (line + 1)->numbers == 0)
      continue;
    const bool names_index =
        line->filled == 1 && !line->cells[0].empty() && !looks_like_date(line->cells[0]);
    if (names_index && joins(line - 1) && (line - 2)->numbers == 0 && (line - 2)->filled > 1 &&
        !looks_like_date((line - 1)->cells[0])) {
      auto first = line - 2;
      while (joins(first) && (first - 1)->filled > 1 && (first - 1)->numbers == 0) --first;
      return std::pair(first, line + 1);
    }
    const auto above = line - 1;
    const bool has_groups = above->numbers == 0 && !above->cells[1].empty() && repeats(above) &&
                            above->cells[0] == line->cells[0];
    if (2 * line->filled >= sample.width && has_groups) return std::pair(above, line + 1);
    break;
  }
  return {};
}

/// A spreadsheet leaves the cells of a merged name empty, so those take the name to their left.
void name_by_levels(TableLayout& layout, LineIterator first, LineIterator end) {
  layout.names.assign(layout.width, (end - 1)->cells[0]);
  layout.levels.resize(layout.width);
  for (auto line = first; line != end - ((end - 1)->filled == 1 && end - first > 2 ? 1 : 0);
       ++line) {
    std::string name;
    for (size_t j = 1; j < layout.width; ++j) {
      if (!line->cells[j].empty()) name = composed(as_utf8(line->cells[j]));
      layout.levels[j].push_back(name);
      layout.names[j] = join(layout.levels[j], " ");
    }
  }
}

char likely_decimal(LineIterator line, LineIterator end) {
  DecimalEvidence evidence;
  for (; line != end; ++line) {
    for (const std::string& cell : line->cells)
      evidence.observe(cell, '.', parse_number(cell, '.').has_value(), line->number);
  }
  return evidence.comma > evidence.point ? ',' : '.';
}

TableLayout lay_out(const Sample& sample, const std::string& name, const ReadOptions& options) {
  if (sample.width == 0)
    reject("{}: found no rows of numbers; data.delimiter and data.skip say where they are", name);
  TableLayout layout;
  layout.delimiter = sample.delimiter;
  layout.width = sample.width;
  if (const auto deep = options.header == false ? std::nullopt : find_deep_header(sample)) {
    name_by_levels(layout, deep->first, deep->second);
    layout.title_lines = deep->first - sample.lines.begin();
    layout.first_line = deep->second->number;
    layout.likely_decimal = likely_decimal(deep->second, sample.lines.end());
    return layout;
  }

  const auto top = sample.lines.begin();
  // A line that starts with a number is a row, however damaged: it must not pass for a title.
  auto rows = std::find_if(top, sample.lines.end(), [&](const Line& line) {
    return (line.cells.size() == sample.width && 2 * line.numbers > sample.numbers) ||
           (2 * line.numbers >= line.filled && line.cells.size() > 1 &&
            looks_numeric(line.cells[0]));
  });
  auto header = find_header(sample, rows);
  if (options.skip && (options.header == false || rows == top))
    header = rows = top;
  else if (options.skip)
    header = top;
  if (options.header == false) rows = header;
  bool has_header = header != rows || options.header == true;
  if (!has_header && !options.header && counts_columns(*rows)) {
    if (!rows->cells[0].empty())
      reject(
          "{}:{}: the first row counts 0, 1, 2, ...; set data.header to say whether it names the "
          "columns",
          name, rows->number);
    has_header = true;
  }

  layout.title_lines = header - top;
  layout.first_line = header->number + (has_header ? 1 : 0);
  if (has_header) {
    layout.names = names_in(*header, sample.width);
    if (layout.names.size() + 1 == sample.width && rows != sample.lines.end()) {
      layout.names.insert(rows->cells.back().empty() ? layout.names.end() : layout.names.begin(),
                          "");
    }
  }
  if (has_header ? layout.names.size() != sample.width
                 : header != top && !options.skip && !options.header &&
                       2 * (header - 1)->filled > sample.width) {
    const Line& line = has_header ? *header : *(header - 1);
    reject(
        "{}:{}: the header has {} names, but the rows have {} cells; see data.delimiter, data.skip "
        "and data.header",
        name, line.number, line.cells.size(), sample.width);
  }

  layout.likely_decimal = likely_decimal(rows, sample.lines.end());
  return layout;
}

}  // namespace

TableLayout find_layout(std::istream& in, const std::string& name, const ReadOptions& options) {
  const Sample whole = best_sample(in, name, options);
  const std::vector<StackedTable> tables = find_tables(in, name, options, whole.delimiter);
  if (tables.empty() || (tables.size() == 1 && options.table.empty()))
    return lay_out(whole, name, options);
  std::vector<std::string> titles, notes;
  titles.reserve(tables.size());
  for (const StackedTable& table : tables) titles.push_back(table.title);
  size_t chosen = choose_among(titles, options.table, "table", name, notes);
  const auto layout_of = [&](size_t n) {
    ReadOptions own = options;
    if (n > 0) own.skip.reset();
    if (n > 0 && !tables[n].has_header) own.header = false;
    return lay_out(
        take_sample(in, name, own, whole.delimiter, tables[n].first_line, tables[n].end_line), name,
        own);
  };
  TableLayout layout = layout_of(chosen);
  layout.end_line = tables[chosen].end_line;
  layout.notes = std::move(notes);
  if (!layout.names.empty() || chosen == 0) return layout;
  while (chosen > 0 && !tables[chosen].has_header) --chosen;
  if (TableLayout above = layout_of(chosen); above.width == layout.width)
    layout.names = std::move(above.names);
  return layout;
}

}  // namespace freemessage::detail

#include "data/layout.hpp"

#include "data/number.hpp"
#include "data/records.hpp"
#include "support/text.hpp"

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
  // The share of cells that are numbers in lines of that width. A header that fits breaks a tie.
  size_t points = 0;
  for (const Line& line : sample.lines) {
    if (line.cells.size() == sample.width) points += 16 * line.numbers + sample.width;
  }
  sample.score =
      static_cast<double>(points) / static_cast<double>(sample.lines.size() * sample.width);
}

Sample take_sample(std::istream& in, const std::string& name, const ReadOptions& options,
                   char delimiter) {
  constexpr size_t kLines = 300, kFewestLines = 30, kBytes = 1 << 19;
  Sample sample;
  sample.delimiter = delimiter;
  RecordReader reader(in, name, options.encoding, delimiter);
  size_t bytes = 0;
  while (sample.lines.size() < (bytes < kBytes ? kLines : kFewestLines) && reader.next()) {
    if (reader.line() <= options.skip.value_or(0)) continue;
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
  for (const std::string& cell : line.cells) names.emplace_back(trim(as_utf8(cell)));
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

}  // namespace

TableLayout find_layout(std::istream& in, const std::string& name, const ReadOptions& options) {
  const Sample sample = best_sample(in, name, options);
  if (sample.width == 0)
    reject("{}: found no rows of numbers; data.delimiter and data.skip say where they are", name);
  TableLayout layout;
  layout.delimiter = sample.delimiter;
  layout.width = sample.width;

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

  DecimalEvidence evidence;
  for (auto line = rows; line != sample.lines.end(); ++line) {
    for (const std::string& cell : line->cells)
      evidence.observe(cell, '.', parse_number(cell, '.').has_value(), line->number);
  }
  layout.likely_decimal = evidence.comma > evidence.point ? ',' : '.';
  return layout;
}

}  // namespace freemessage::detail

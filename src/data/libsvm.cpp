// Reads LIBSVM's text format: on each line a label, and then index:value for what is not 0.
#include <charconv>

#include "data/frame.hpp"
#include "data/number.hpp"
#include "data/records.hpp"
#include "support/limits.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

struct SparseLine {
  std::optional<double> label;  // none on a blank line
  std::vector<std::pair<size_t, double>> entries;

  /// False if the cells are not such a line.
  bool parse(const std::vector<std::string_view>& cells) {
    label.reset();
    entries.clear();
    for (const std::string_view cell : cells) {
      if (cell.starts_with('#')) break;
      if (!label) {
        label = parse_number(cell, '.');
        if (!label) return false;
      } else if (!cell.starts_with("qid:") && !add(cell)) {
        return false;
      }
    }
    return true;
  }

  bool add(std::string_view cell) {
    size_t index = 0;
    const auto [end, error] = std::from_chars(cell.data(), cell.data() + cell.size(), index);
    const std::string_view rest = cell.substr(end - cell.data());
    const auto value = error == std::errc() && rest.starts_with(':')
                           ? parse_number(rest.substr(1), '.')
                           : std::nullopt;
    if (!value || (!entries.empty() && index <= entries.back().first)) return false;
    entries.emplace_back(index, *value);
    return true;
  }
};

bool starts_like_libsvm(std::istream& in, const std::string& name) {
  constexpr int kLinesLookedAt = 30;
  try {
    RecordReader reader(in, name, "", ' ');
    SparseLine line;
    for (int n = 0; n < kLinesLookedAt && reader.next() && line.parse(reader.cells()); ++n) {
      if (!line.entries.empty()) return true;
    }
  } catch (const InputError&) {
    return false;  // the reader of delimited text may do better
  }
  return false;
}

}  // namespace

std::optional<Frame> read_libsvm(std::istream& in, const std::string& name) {
  if (!starts_like_libsvm(in, name)) return {};
  Frame frame{.name = name, .columns = {}, .usual_target = "label"};
  SparseLine line;
  const auto each_row = [&](auto take) {
    for (RecordReader reader(in, name, "", ' '); reader.next();) {
      if (!line.parse(reader.cells()))
        reject(
            "{}:{}: expected LIBSVM's format: a label, and then index:value with rising indices; "
            "mend the line",
            name, reader.line());
      if (line.label) take(reader.line());
    }
  };
  size_t first = 1, last = 1;
  each_row([&](u64 number) {
    frame.lines.push_back(static_cast<u32>(number));
    if (line.entries.empty()) return;
    first = std::min(first, line.entries.front().first);
    last = std::max(last, line.entries.back().first);
  });
  if (last >= limits::kColumns)
    reject("{}: it has the index {}, but the limit is {} columns", name, last, limits::kColumns);
  require_memory(20.0 * static_cast<double>(frame.lines.size() * last), name,
                 "its zeros are stored too, so use fewer rows or columns");
  frame.columns.resize(last - first + 2);
  for (size_t j = 0; j < frame.columns.size(); ++j) {
    frame.columns[j].name = j == 0 ? frame.usual_target : std::to_string(j - 1 + first);
    frame.columns[j].values.resize(frame.lines.size());
  }
  each_row([&](u64 /*number*/) {
    frame.columns.at(0).values.at(frame.rows) = *line.label;
    for (const auto& [index, value] : line.entries)
      frame.columns.at(index - first + 1).values[frame.rows] = value;
    ++frame.rows;
  });
  count_numbers(frame);
  return frame;
}

}  // namespace freemessage::detail

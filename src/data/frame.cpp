#include "data/frame.hpp"

#include "support/text.hpp"

namespace freemessage::detail {

std::string Column::cell(size_t row) const {
  if (word(row) >= 0) return words[word(row)];
  return std::isnan(values[row]) ? "" : fmt::format("{}", values[row]);
}

std::string Frame::where(size_t row) const {
  if (is_pivoted) return fmt::format("{}, at {}", name, columns[0].cell(row));
  return lines.empty() ? fmt::format("{}, row {} (from 0)", name, row)
                       : fmt::format("{}:{}", name, lines[row]);
}

void count_numbers(Frame& frame) {
  for (Column& column : frame.columns) {
    for (double& value : column.values) {
      if (std::isfinite(value)) {
        ++column.numbers;
      } else {
        if (column.first_flaw.empty()) column.first_flaw = std::isnan(value) ? "NaN" : "infinity";
        value = kNaN;
      }
    }
  }
}

Frame frame_from_rows(std::vector<std::string> names, std::span<const double> values) {
  if (names.empty() || values.empty() || values.size() % names.size() != 0) {
    reject("data: {} values do not make rows of {} columns", values.size(), names.size());
  }
  Frame frame{"data", std::vector<Column>(names.size()), values.size() / names.size(), {}, {}};
  for (size_t j = 0; j < names.size(); ++j) {
    frame.columns[j].name = trim(names[j]);
    frame.columns[j].values.resize(frame.rows);
  }
  for (size_t i = 0; i < values.size(); ++i)
    frame.columns[i % names.size()].values[i / names.size()] = values[i];
  count_numbers(frame);
  return frame;
}

size_t choose_among(const std::vector<std::string>& titles, const std::string& wanted,
                    const std::string& kind, const std::string& name,
                    std::vector<std::string>& notes) {
  std::vector<std::string> listed;
  std::vector<size_t> matches;
  for (size_t n = 0; n < titles.size(); ++n) {
    listed.push_back(fmt::format("{} \"{}\"", n + 1, shorten(titles[n], 60)));
    if (wanted.empty() ? n == 0 : fold_case(titles[n]) == fold_case(trim(wanted)))
      matches.push_back(n);
  }
  for (size_t n = 0; n < titles.size() && matches.empty(); ++n) {
    if (wanted == std::to_string(n + 1)) matches.push_back(n);
  }
  if (matches.size() != 1) {
    reject("{}: data.{} must be the title or the number of one of these, but is \"{}\": {}", name,
           kind, wanted, abridge(listed, 40));
  }
  if (titles.size() > 1) {
    notes.push_back(fmt::format("{}{}: read {} {} of these, and data.{} chooses another: {}",
                                wanted.empty() ? "warning: " : "", name, kind, matches[0] + 1, kind,
                                abridge(listed, 40)));
  }
  return matches[0];
}

}  // namespace freemessage::detail

#include "data/reshape.hpp"

#include "data/columns.hpp"
#include "support/limits.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

/// A column for each value, whatever its case, in the order of their names.
std::vector<Column> indicators(const Frame& frame, const Column& column, const ConfigView& view) {
  constexpr size_t kMostValues = 1000;
  std::map<std::string, Column> by_value;
  for (size_t row = 0; row < frame.rows; ++row) {
    const std::string cell = column.cell(row);
    if (cell.empty()) continue;
    const auto [entry, fresh] = by_value.try_emplace(fold_case(cell));
    Column& marks = entry->second;
    if (fresh) {
      if (by_value.size() > kMostValues)
        view.refuse("problem.categories",
                    "takes in \"{}\", which has more than {} values; list the other columns",
                    column.name, kMostValues);
      require_memory(24 * static_cast<double>(by_value.size() * frame.rows), frame.name,
                     "use fewer categories");
      marks.name = fmt::format("{}={}", column.name, cell);
      marks.category = column.name;
      marks.values.resize(frame.rows);
    }
    marks.values[row] = 1;
  }
  std::vector<Column> columns;
  for (auto& [value, marks] : by_value) {
    for (size_t row = 0; row < frame.rows; ++row) {
      if (column.word(row) < 0 && std::isnan(column.values[row])) marks.values[row] = kNaN;
    }
    marks.numbers = column.numbers + column.texts;
    marks.first_flaw = "no category";
    columns.push_back(std::move(marks));
  }
  return columns;
}

}  // namespace

std::optional<Frame> expand_categories(const Frame& frame, ConfigView& view) {
  const std::string key = "problem.categories";
  if (!view.has(key) || view.get(key) == false) return {};
  const Column* target =
      view.has("problem.target") ? &find_column(frame, view, "problem.target") : nullptr;
  std::set<const Column*> chosen;
  for (const Json& name : view.get(key)) {
    if (!name.is_boolean()) chosen.insert(&find_column(frame, view, key, display(name)));
  }
  for (const Column& column : frame.columns) {
    if (view.get(key) == true && &column != target && !column.is_numeric() &&
        !may_hold_dates(column) && column.words.size() < column.texts &&
        !contains(view.names("problem.exclude"), column.name))
      chosen.insert(&column);
  }
  if (chosen.contains(target)) view.refuse(key, "includes the target");

  Frame expanded = frame;
  // A category's columns add up to 1, so beside a constant one of them must go.
  bool has_constant = view.flag("problem.intercept") || view.flag("problem.standardize");
  std::vector<Column> columns;
  for (size_t j = 0; j < frame.columns.size(); ++j) {
    if (!chosen.contains(&frame.columns[j])) {
      columns.push_back(std::move(expanded.columns[j]));
      continue;
    }
    std::vector<Column> marks = indicators(frame, frame.columns[j], view);
    if (std::exchange(has_constant, true) && !marks.empty()) {
      expanded.notes.push_back(
          fmt::format("{}: {} is the baseline of its category", frame.name, marks[0].name));
      marks.erase(marks.begin());
    }
    std::ranges::move(marks, std::back_inserter(columns));
    expanded.used_up.push_back(frame.columns[j].name);
  }
  expanded.columns = std::move(columns);
  if (expanded.columns.empty()) view.refuse(key, "leaves no column, since each has only one value");
  return expanded;
}

std::optional<Frame> blank_codes(const Frame& frame, ConfigView& view) {
  if (!view.has("data.na")) return {};
  Frame blanked = frame;
  for (const Json& code : view.get("data.na")) {
    for (Column& column : blanked.columns) {
      const auto first = std::ranges::find(column.values, code.number());
      if (std::none_of(column.values.begin(), first,
                       [](double value) { return std::isnan(value); }) &&
          first != column.values.end())
        column.first_flaw = display(code) + ", which data.na lists";
      column.numbers -= std::ranges::count(column.values, code.number());
      std::ranges::replace(column.values, code.number(), kNaN);
    }
  }
  return blanked;
}

}  // namespace freemessage::detail

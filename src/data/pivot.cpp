// Finds each asset's prices in a long table, or under a header of two rows.
#include <unordered_map>

#include "data/columns.hpp"
#include "data/dates.hpp"
#include "data/reshape.hpp"
#include "support/limits.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

std::string letters_of(const std::string& name) {
  std::string letters = fold_case(name);
  std::erase_if(letters, [](char c) { return c < 'a' || c > 'z'; });
  return letters;
}

bool names_assets(const Column& column) {
  static const std::vector<std::string> names = split(
      "ticker tic symbol asset stock security instrument permno isin cusip coin currency fund",
      ' ');
  return contains(names, letters_of(column.name));
}

/// The adjusted close, or else the close, or the end.
std::vector<std::string>::const_iterator usual_field(const std::vector<std::string>& fields) {
  for (const std::string& wanted :
       split("adjclose adjustedclose closeadj adjusted close closelast", ' ')) {
    const auto found = std::ranges::find(fields, wanted, letters_of);
    if (found != fields.end()) return found;
  }
  return fields.end();
}

size_t choose_field(const std::vector<std::string>& fields, const Frame& frame, ConfigView& view,
                    std::vector<std::string>& notes) {
  std::string wanted = view.has("data.value") ? view.text("data.value") : "";
  if (const auto features = view.names("problem.features");
      wanted.empty() && features.size() == 1 && contains(fields, features[0]))
    wanted = features[0];
  if (!wanted.empty()) {
    const auto found = std::ranges::find(fields, fold_case(trim(wanted)), fold_case);
    if (found == fields.end())
      view.refuse("data.value", "must be one of {}, but is \"{}\"", abridge(fields), wanted);
    return found - fields.begin();
  }
  if (fields.size() == 1) return 0;
  const auto usual = usual_field(fields);
  if (usual == fields.end() || !view.flag("problem.prices")) {
    reject("{}: each asset has the values {}; name the one to use in data.value{}", frame.name,
           abridge(fields), usual == fields.end() ? "" : ", or set problem.prices = true");
  }
  notes.push_back(fmt::format("{}: took \"{}\" of {}; data.value chooses another", frame.name,
                              *usual, abridge(fields)));
  return usual - fields.begin();
}

/// Each row's place among a column's distinct cells, or -1.
struct Codes {
  std::vector<int> of_row;
  std::vector<std::string> cells;

  explicit Codes(const Column& column) : cells(column.words) {
    std::unordered_map<double, int> numbers;
    for (size_t row = 0; row < column.values.size(); ++row) {
      of_row.push_back(column.word(row));
      if (std::isnan(column.values[row])) continue;
      const auto [entry, fresh] =
          numbers.try_emplace(column.values[row], static_cast<int>(cells.size()));
      if (fresh) cells.push_back(column.cell(row));
      of_row.back() = entry->second;
    }
  }
};

class Pivot {
 public:
  Pivot(const Frame& frame, ConfigView& view, Dates dates)
      : frame_(frame), view_(view), dates_(std::move(dates)) {
    std::unordered_map<double, size_t> first_rows;
    for (size_t row = 0; row < frame.rows; ++row) {
      if (!std::isnan(dates_.seconds[row]) &&
          first_rows.try_emplace(dates_.seconds[row], row).second)
        days_.push_back(row);
    }
    std::ranges::sort(days_, {}, [&](size_t row) { return dates_.seconds[row]; });
    for (size_t n = 0; n < days_.size(); ++n) place_of_day_[dates_.seconds[days_[n]]] = n;
  }

  /// The column that tells assets apart, if the table is long.
  [[nodiscard]] const Column* find_assets() const {
    if (view_.has("data.asset")) return &find_column(frame_, view_, "data.asset");
    for (const Column& column : frame_.columns) {
      if (names_assets(column) && (!column.is_numeric() || repeats_dates()) &&
          Codes(column).cells.size() > 1)
        return &column;
    }
    // Under any other name, it must explain why dates repeat.
    const std::vector<std::string> fields = value_names(nullptr);
    if (!repeats_dates() || (fields.size() > 1 && !view_.flag("problem.prices"))) return nullptr;
    for (const Column& column : frame_.columns) {
      const bool is_label = !column.is_numeric() || is_index_name(column.name);
      if (&column != dates_.column && is_label && explains_repeats(Codes(column))) return &column;
    }
    return nullptr;
  }

  Frame make(const Column& assets) {
    if (dates_.is_ambiguous) {
      reject(
          "{}: the dates in \"{}\" could have the day or the month first; set data.date_style to "
          "\"day-first\" or \"month-first\"",
          frame_.name, dates_.column->name);
    }
    Frame wide{.name = frame_.name,
               .columns = {},
               .rows = days_.size(),
               .notes = frame_.notes,
               .is_pivoted = true};
    const std::vector<std::string> fields = value_names(&assets);
    if (fields.empty())
      reject("{}: no column of numbers is left beside the dates and the assets", frame_.name);
    const Column& values = *std::ranges::find(
        frame_.columns, fields[choose_field(fields, frame_, view_, wide.notes)], &Column::name);
    const Codes codes(assets);
    const double cells =
        static_cast<double>(codes.cells.size()) * static_cast<double>(days_.size());
    if (cells > 1e6 + 20 * static_cast<double>(frame_.rows) ||
        codes.cells.size() > limits::kColumns) {
      reject("{}: its {} seldom share a date; keep the rows of those that do", frame_.name,
             counted(codes.cells.size(), "asset"));
    }
    require_memory(20 * cells, frame_.name, "use fewer dates or assets");
    wide.columns.resize(1 + codes.cells.size());
    for (Column& column : wide.columns) column.values.assign(days_.size(), kNaN);
    fill(wide, codes, values);
    for (size_t n = 0; n < codes.cells.size(); ++n) {
      wide.columns[1 + n].name = codes.cells[n];
      wide.columns[1 + n].category = values.name;
      wide.columns[1 + n].first_flaw = "none for this date";
    }
    std::ranges::sort(wide.columns.begin() + 1, wide.columns.end(), {}, &Column::name);
    count_numbers(wide);
    copy_dates(wide.columns[0]);
    for (const Column& column : frame_.columns) wide.used_up.push_back(column.name);
    wide.notes.push_back(
        fmt::format("{}: a long table, read as the \"{}\" of each \"{}\" by \"{}\"", frame_.name,
                    values.name, assets.name, dates_.column->name));
    return wide;
  }

 private:
  [[nodiscard]] bool repeats_dates() const { return 5 * days_.size() <= 4 * frame_.rows; }

  [[nodiscard]] bool explains_repeats(const Codes& codes) const {
    if (codes.cells.size() < 2 || 2 * codes.cells.size() > frame_.rows) return false;
    std::vector<std::pair<double, int>> pairs;
    for (size_t row = 0; row < frame_.rows; ++row) {
      if (!std::isnan(dates_.seconds[row]))
        pairs.emplace_back(dates_.seconds[row], codes.of_row[row]);
    }
    std::sort(pairs.begin(), pairs.end());
    const auto distinct = std::unique(pairs.begin(), pairs.end()) - pairs.begin();
    return 10 * static_cast<size_t>(distinct) >= 9 * pairs.size();
  }

  [[nodiscard]] std::vector<std::string> value_names(const Column* assets) const {
    const std::vector<std::string> excluded = view_.names("problem.exclude");
    std::vector<std::string> names;
    for (const Column& column : frame_.columns) {
      if (&column != assets && &column != dates_.column && !contains(excluded, column.name) &&
          reason_to_skip(column, &column == frame_.columns.data()).empty())
        names.push_back(column.name);
    }
    return names;
  }

  void fill(Frame& wide, const Codes& codes, const Column& values) const {
    std::vector<bool> taken(codes.cells.size() * days_.size());
    for (size_t row = 0; row < frame_.rows; ++row) {
      if (codes.of_row[row] < 0 || std::isnan(dates_.seconds[row])) {
        if (view_.text("data.missing") == "drop") continue;
        reject(
            "{}: the row lacks its date or its asset; fill that in, or data.missing = \"drop\" "
            "leaves such rows out",
            frame_.where(row));
      }
      const size_t asset = codes.of_row[row], day = place_of_day_.at(dates_.seconds[row]);
      if (taken[asset * days_.size() + day])
        reject("{}: the date {} is repeated for {}; remove one row", frame_.where(row),
               dates_.column->cell(row), codes.cells[asset]);
      taken[asset * days_.size() + day] = true;
      wide.columns[1 + asset].values[day] = values.values[row];
    }
  }

  void copy_dates(Column& column) const {
    column.name = dates_.column->name;
    for (size_t n = 0; n < days_.size(); ++n) {
      column.values[n] = dates_.column->values[days_[n]];
      const bool is_text = std::isnan(column.values[n]);
      column.word_of.push_back(is_text ? static_cast<int>(column.words.size()) : -1);
      if (is_text) column.words.push_back(dates_.column->cell(days_[n]) + time_of_day(days_[n]));
      ++(is_text ? column.texts : column.numbers);
    }
  }

  /// If it came from a column of its own.
  [[nodiscard]] std::string time_of_day(size_t row) const {
    const auto seconds =
        static_cast<int>(dates_.seconds[row] - 86400 * std::floor(dates_.seconds[row] / 86400));
    if (seconds == 0 || dates_.column->cell(row).find(':') != std::string::npos) return {};
    return fmt::format(" {:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
  }

  const Frame& frame_;
  ConfigView& view_;
  Dates dates_;
  std::vector<size_t> days_;  // the first row of each date, in order of time
  std::unordered_map<double, size_t> place_of_day_;
};

}  // namespace

std::optional<Frame> pivot(const Frame& frame, ConfigView& view) {
  std::optional<Dates> dates = find_dates(frame, view);
  if (!dates) {
    for (const Column& column : frame.columns) {
      if (view.has("data.asset") ||
          (names_assets(column) && !column.is_numeric() && column.words.size() > 1))
        reject(
            "{}: it lists several assets, but no dates were found; name their column in data.date",
            frame.name);
    }
    return {};
  }
  Pivot table(frame, view, std::move(*dates));
  const Column* assets = table.find_assets();
  return assets == nullptr ? std::nullopt : std::optional(table.make(*assets));
}

std::optional<Frame> pick_field(const Frame& frame, ConfigView& view) {
  std::vector<std::string> levels[2];
  std::set<std::string> seen[2];
  for (const Column& column : frame.columns) {
    for (size_t n = 0; n < 2 && column.levels.size() == 2; ++n) {
      if (seen[n].insert(column.levels[n]).second) levels[n].push_back(column.levels[n]);
    }
  }
  const auto has_fields = [&](size_t n) {
    if (view.has("data.value"))
      return std::ranges::count(levels[n], fold_case(trim(view.text("data.value"))), fold_case) > 0;
    return usual_field(levels[n]) != levels[n].end();
  };
  if (levels[0].empty()) return {};
  const size_t level = has_fields(1) && !has_fields(0) ? 1 : 0;
  if (!has_fields(level) && !view.has("data.value")) return {};
  Frame picked = frame;
  const std::string field = levels[level][choose_field(levels[level], frame, view, picked.notes)];
  std::erase_if(picked.columns, [&](const Column& column) {
    return column.levels.size() == 2 && column.levels[level] != field;
  });
  for (Column& column : picked.columns) {
    if (column.levels.size() == 2) column.name = column.levels[1 - level], column.category = field;
  }
  return picked;
}

}  // namespace freemessage::detail

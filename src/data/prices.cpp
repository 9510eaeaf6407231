#include "data/prices.hpp"

#include <numeric>

#include "data/dates.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

std::vector<size_t> rows_in_file_order(const Frame& frame, ConfigView& view,
                                       std::vector<std::string>& notes) {
  const std::string order = view.text("data.order");
  const std::optional<bool> descending =
      order == "auto" ? dates_descend(frame) : order == "newest-first";
  notes.push_back(
      fmt::format("{}{}: prices are read {} first{}", descending ? "" : "warning: ", frame.name,
                  descending == true ? "newest" : "oldest",
                  descending ? "" : ", though no dates show it; data.order settles it"));
  std::vector<size_t> rows(frame.rows);
  std::iota(rows.begin(), rows.end(), 0);
  if (descending == true) std::reverse(rows.begin(), rows.end());
  return rows;
}

/// Null if a complete row has no date.
std::optional<std::vector<size_t>> rows_by_date(const Frame& frame, const Dates& dates,
                                                const std::vector<bool>& is_complete) {
  std::vector<size_t> rows;
  for (size_t row = 0; row < frame.rows; ++row) {
    if (!std::isnan(dates.seconds[row]))
      rows.push_back(row);
    else if (is_complete[row])
      return {};
  }
  std::stable_sort(rows.begin(), rows.end(),
                   [&](size_t a, size_t b) { return dates.seconds[a] < dates.seconds[b]; });
  for (size_t i = 1; i < rows.size(); ++i) {
    if (dates.seconds[rows[i]] > dates.seconds[rows[i - 1]]) continue;
    reject(
        "{}: the date {} is repeated from {}; remove one row. If a column tells assets apart, name "
        "it in "
        "data.asset; if the rows are just in order of time, say so in data.order",
        frame.where(rows[i]), dates.column->cell(rows[i]), frame.where(rows[i - 1]));
  }
  return rows;
}

/// The longest wait between two rows that is no gap.
double longest_period(const std::vector<size_t>& rows, const std::vector<double>& seconds) {
  constexpr double kWeek = 7 * 86400, kLongestHoliday = 12 * 86400;
  std::vector<double> waits;
  for (size_t i = 1; i < rows.size(); ++i) {
    if (const double wait = std::abs(seconds[rows[i]] - seconds[rows[i - 1]]); wait > 0)
      waits.push_back(wait);
  }
  if (waits.empty()) return kInfinity;
  std::sort(waits.begin(), waits.end());
  const double usual = waits[(waits.size() - 1) / 2];
  const double regular = usual < 0.8 * kWeek ? kLongestHoliday : 1.6 * usual;
  // Where a quarter of the waits are longer than that, the series keeps no calendar.
  return waits[(waits.size() - 1) * 3 / 4] > regular ? std::max(regular, 10 * usual) : regular;
}

}  // namespace

std::vector<Period> find_periods(const Frame& frame, const Selection& selection,
                                 const std::vector<size_t>& complete, ConfigView& view,
                                 std::vector<std::string>& notes) {
  std::vector<bool> is_complete(frame.rows);
  for (const size_t row : complete) {
    is_complete[row] = true;
    for (const Column* column : selection.features) {
      if (column->values[row] <= 0)
        reject(
            "{}: column \"{}\": a price must be positive, but is {}; if that stands for no price, "
            "list it in "
            "data.na, and if these are returns, leave out problem.prices",
            frame.where(row), column->name, column->values[row]);
    }
  }
  std::optional<Dates> dates = find_dates(frame, view);
  if (dates && (dates->is_ambiguous || contains(selection.features, dates->column))) dates.reset();
  std::optional<std::vector<size_t>> sorted;
  if (dates && (view.text("data.order") == "auto" || frame.is_pivoted))
    sorted = rows_by_date(frame, *dates, is_complete);
  const std::vector<size_t> rows = sorted ? *sorted : rows_in_file_order(frame, view, notes);
  if (sorted)
    notes.push_back(
        fmt::format("{}: prices are read in the order of \"{}\"", frame.name, dates->column->name));

  const double longest = dates ? longest_period(rows, dates->seconds) : kInfinity;
  std::vector<Period> periods, gaps;
  std::optional<size_t> last;  // the place in `rows` of the last complete one
  for (size_t i = 0; i < rows.size(); ++i) {
    if (!is_complete[rows[i]]) continue;
    if (last) {
      const Period period{rows[*last], rows[i]};
      const bool is_long =
          dates && std::abs(dates->seconds[period.to] - dates->seconds[period.from]) > longest;
      (*last + 1 < i || is_long || frame.lost_a_line_between(period.from, period.to) ? gaps
                                                                                     : periods)
          .push_back(period);
    }
    last = i;
  }
  if (periods.empty())
    reject("{}: returns need two complete rows of prices, one after the other", frame.name);
  if (!gaps.empty()) {
    notes.push_back(
        fmt::format("warning: {}: took no return across {} in the prices; the first ends at {}",
                    frame.name, counted(gaps.size(), "gap"), frame.where(gaps[0].to)));
  }
  return periods;
}

}  // namespace freemessage::detail

#include "data/dates.hpp"

#include <chrono>

#include "data/columns.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

constexpr double kDay = 86400;

/// Reads a text from the left.
struct DateScanner {
  std::string_view rest;

  [[nodiscard]] bool at_digit() const { return !rest.empty() && rest[0] >= '0' && rest[0] <= '9'; }
  [[nodiscard]] bool at_letter() const { return !rest.empty() && rest[0] >= 'a' && rest[0] <= 'z'; }
  bool take(char c) { return rest.starts_with(c) && (rest.remove_prefix(1), true); }
  /// With its count of digits.
  std::pair<double, int> number() {
    std::pair<double, int> read{0, 0};
    for (; at_digit(); rest.remove_prefix(1))
      read = {10 * read.first + (rest[0] - '0'), read.second + 1};
    return read;
  }
  std::string_view word() {
    const std::string_view from = rest;
    while (at_letter()) rest.remove_prefix(1);
    return from.substr(0, from.size() - rest.size());
  }

  /// What follows the hour and its colon: "30:15.5 pm +02:00".
  double clock(double hour) {
    double seconds = 60 * number().first;
    if (take(':')) seconds += number().first;
    if (take('.')) {
      const auto [fraction, digits] = number();
      seconds += fraction / std::pow(10, digits);
    }
    take(' ');
    if (const std::string_view half = word(); half == "am" || half == "pm")
      hour = std::fmod(hour, 12) + (half == "pm" ? 12 : 0);
    if (const int zone = take('+') ? 1 : take('-') ? -1 : 0; zone != 0) {
      const auto [offset, digits] = number();
      const double minutes =
          digits > 2 ? 60 * std::floor(offset / 100) + std::fmod(offset, 100) : 60 * offset;
      seconds -= zone * 60 * (minutes + (take(':') ? number().first : 0));
    }
    return 3600 * hour + seconds;
  }
};

double seconds_at(double year, double month, double day) {
  namespace chrono = std::chrono;
  if (!(year >= 1000 && year <= 9999 && month >= 1 && month <= 12 && day >= 1 && day <= 31))
    return kNaN;
  const chrono::year_month_day date{chrono::year(static_cast<int>(year)),
                                    chrono::month(static_cast<unsigned>(month)),
                                    chrono::day(static_cast<unsigned>(day))};
  return date.ok() ? kDay * static_cast<double>(chrono::sys_days(date).time_since_epoch().count())
                   : kNaN;
}

/// yyyymm or yyyymmdd
double compact_date(double value) {
  if (value != std::floor(value) || value < 170001) return kNaN;
  if (value < 1e7) value = 100 * value + 1;
  return value > 22001231
             ? kNaN
             : seconds_at(std::floor(value / 1e4), std::fmod(std::floor(value / 100), 100),
                          std::fmod(value, 100));
}

/// The pieces of a date's text.
struct SpeltDate {
  std::vector<std::pair<double, int>> numbers;
  double month = 0;     // if a word gives it
  double clock = kNaN;  // seconds into the day
  bool is_sound = true;

  explicit SpeltDate(std::string_view text) {
    static const std::vector<std::string> months = split(
        "january february march april may june july august september october november december",
        ' ');
    static const std::vector<std::string> idle = split(
        "t m st nd rd th of mon tue wed thu fri sat sun monday tuesday wednesday thursday friday "
        "saturday sunday",
        ' ');
    const std::string folded = fold_case(text.substr(0, 64));
    for (DateScanner scanner{folded}; is_sound && !scanner.rest.empty();) {
      if (scanner.at_digit()) {
        const auto number = scanner.number();
        if (scanner.take(':'))
          clock = scanner.clock(number.first);
        else
          numbers.push_back(number);
      } else if (scanner.at_letter()) {
        const std::string_view word = scanner.word();
        const auto named = std::ranges::find_if(months, [&](const std::string& name) {
          return word.size() >= 3 && name.starts_with(word);
        });
        if (named != months.end())
          month = static_cast<double>(named - months.begin() + 1);
        else if (word == "q")
          month = 3 * scanner.number().first - 2;
        else
          is_sound = contains(idle, word);
      } else {
        is_sound = std::string_view(" -/.,'_").find(scanner.rest[0]) != std::string_view::npos;
        scanner.rest.remove_prefix(1);
      }
    }
  }

  [[nodiscard]] double value(size_t n) const { return numbers[n].first; }
  [[nodiscard]] bool is_long(size_t n) const { return numbers[n].second == 4; }
  [[nodiscard]] double year(size_t n) const {
    return numbers[n].second != 2 ? value(n) : value(n) + (value(n) < 69 ? 2000 : 1900);
  }

  [[nodiscard]] double midnight(bool day_first) const {
    const size_t count = is_sound ? numbers.size() : 0;
    if (month != 0 && count == 1) return seconds_at(year(0), month, 1);
    if (month != 0 && count == 2)
      return is_long(0) ? seconds_at(year(0), month, value(1))
                        : seconds_at(year(1), month, value(0));
    if (month != 0) return kNaN;
    if (count == 1) return compact_date(value(0));
    if (count == 2)
      return is_long(0)   ? seconds_at(value(0), value(1), 1)
             : is_long(1) ? seconds_at(value(1), value(0), 1)
                          : kNaN;
    if (count != 3) return kNaN;
    return is_long(0) ? seconds_at(value(0), value(1), value(2))
                      : seconds_at(year(2), value(day_first ? 1 : 0), value(day_first ? 0 : 1));
  }
};

std::vector<double> read_dates(const Column& column, bool day_first) {
  std::vector<double> of_word, seconds;
  for (const std::string& word : column.words) {
    const SpeltDate spelt(word);
    of_word.push_back(spelt.midnight(day_first) + (std::isnan(spelt.clock) ? 0 : spelt.clock));
  }
  for (size_t row = 0; row < column.values.size(); ++row)
    seconds.push_back(column.word(row) >= 0 ? of_word[column.word(row)]
                                            : compact_date(column.values[row]));
  return seconds;
}

size_t count_dates(const std::vector<double>& seconds) {
  return std::ranges::count_if(seconds, [](double value) { return !std::isnan(value); });
}

double longest_wait(std::vector<double> seconds) {
  std::erase_if(seconds, [](double value) { return std::isnan(value); });
  std::sort(seconds.begin(), seconds.end());
  double longest = 0;
  for (size_t i = 1; i < seconds.size(); ++i)
    longest = std::max(longest, seconds[i] - seconds[i - 1]);
  return longest;
}

bool is_in_order(const std::vector<double>& seconds) {
  return std::is_sorted(seconds.begin(), seconds.end()) ||
         std::is_sorted(seconds.rbegin(), seconds.rend());
}

/// 1/2/2020 has two readings. The right one gives more dates, or keeps the rows in order, or leaves
/// shorter gaps in the same order.
Dates settle_days_and_months(const Column& column, const std::string& style) {
  std::vector<double> month_first = read_dates(column, style == "day-first");
  if (style != "auto" || column.words.empty()) return {&column, std::move(month_first)};
  std::vector<double> day_first = read_dates(column, true);
  const auto pick = [&](bool days, bool is_ambiguous = false) {
    return Dates{&column, std::move(days ? day_first : month_first), is_ambiguous};
  };
  if (count_dates(day_first) != count_dates(month_first))
    return pick(count_dates(day_first) > count_dates(month_first));
  std::map<double, double> pairs;
  for (size_t row = 0; row < day_first.size(); ++row) {
    if (std::abs(day_first[row] - month_first[row]) >= 0)
      pairs.emplace(month_first[row], day_first[row]);
  }
  std::vector<double> reordered;
  reordered.reserve(pairs.size());
  for (const auto& pair : pairs) reordered.push_back(pair.second);
  if (std::is_sorted(reordered.begin(), reordered.end()))
    return pick(longest_wait(day_first) < longest_wait(month_first));
  return pick(is_in_order(day_first), is_in_order(day_first) == is_in_order(month_first));
}

bool is_time_of_day(std::string_view text) {
  const SpeltDate spelt(text);
  return spelt.is_sound && spelt.numbers.empty() && spelt.month == 0 && !std::isnan(spelt.clock);
}

void add_times_of_day(const Frame& frame, Dates& dates) {
  for (const Column& column : frame.columns) {
    if (column.is_numeric() || column.words.empty() ||
        !std::ranges::all_of(column.words, is_time_of_day))
      continue;
    std::vector<double> of_word;
    for (const std::string& word : column.words) of_word.push_back(SpeltDate(word).clock);
    for (size_t row = 0; row < frame.rows; ++row)
      dates.seconds[row] += column.word(row) < 0 ? 0 : of_word[column.word(row)];
    return;
  }
}

}  // namespace

bool looks_like_date(std::string_view text) {
  const SpeltDate spelt(text);
  return !std::isnan(std::fmax(spelt.midnight(true), spelt.midnight(false)));
}

std::optional<Dates> find_dates(const Frame& frame, ConfigView& view) {
  const Column* named =
      view.has("data.date") && !frame.is_pivoted ? &find_column(frame, view, "data.date") : nullptr;
  const std::string style = view.has("data.date_style") ? view.text("data.date_style") : "auto";
  for (const Column& column : frame.columns) {
    if (!frame.is_pivoted && (named == nullptr ? !may_hold_dates(column) : named != &column))
      continue;
    Dates dates = settle_days_and_months(column, style);
    if (10 * count_dates(dates.seconds) < 9 * (column.numbers + column.texts)) {
      if (!column.is_numeric() && named != nullptr)
        view.refuse("data.date",
                    "names \"{}\", whose dates cannot be read; write them as 2024-01-31",
                    column.name);
      if (!column.is_numeric() || (named == nullptr && !frame.is_pivoted)) continue;
      dates.seconds = column.values;  // a count of years, periods or seconds
      for (double& value : dates.seconds) value *= 30 * kDay;
    }
    add_times_of_day(frame, dates);
    return dates;
  }
  return {};
}

}  // namespace freemessage::detail

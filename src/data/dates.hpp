// Dates and times as people write them, as seconds that can be compared.
#pragma once

#include "data/frame.hpp"
#include "study/settings.hpp"

namespace freemessage::detail {

struct Dates {
  const Column* column;
  std::vector<double> seconds;  // of each row; NaN where it has no date
  bool is_ambiguous = false;    // day and month could be swapped, and the order hangs on it
};

/// The column that data.date names, or else the first that spells out at least a year and a month
/// in nearly every row. A column of times of day is added to it.
std::optional<Dates> find_dates(const Frame& frame, ConfigView& view);

/// Whether a text is a date, in any reading.
bool looks_like_date(std::string_view text);

}  // namespace freemessage::detail

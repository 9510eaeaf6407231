#include "data/suspicions.hpp"

namespace freemessage::detail {

void suspect_codes(const Frame& frame, Selection& selection) {
  constexpr double kCodes[] = {-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999};
  std::vector<const Column*> columns = selection.features;
  if (selection.target != nullptr) columns.push_back(selection.target);
  for (const Column* column : columns) {
    double code = 0, lowest = 0;  // of the other numbers
    for (const double value : column->values) {
      if (value <= kCodes[0] && contains(kCodes, value))
        code = std::min(code, value);
      else
        lowest = std::fmin(lowest, value);
    }
    if (code == 0 || lowest < 0.8 * code) continue;
    selection.notes.push_back(
        fmt::format("warning: {}: \"{}\" holds {}, which looks like a code for a missing value; if "
                    "so, set data.na = [{}]",
                    frame.name, column->name, code, code));
    return;
  }
}

void suspect_returns(std::span<const double> returns, const std::string& name,
                     std::vector<std::string>& notes) {
  if (returns.size() < 20) return;
  if (*std::min_element(returns.begin(), returns.end()) > 0) {
    notes.push_back(fmt::format(
        "warning: {}: every value is positive; if these are prices, set problem.prices = true",
        name));
    return;
  }
  // No holding loses more than everything.
  if (std::ranges::any_of(returns, [](double value) { return value < -1 && value > -99; })) {
    notes.push_back(
        fmt::format("warning: {}: some returns are below -1, so they look like percentages; if so, "
                    "set data.percent = true",
                    name));
  }
}

}  // namespace freemessage::detail

#include "plan/variables.hpp"

#include "data/number.hpp"
#include "freemessage/math.hpp"
#include "study/keys.hpp"
#include "support/text.hpp"
#include "support/unicode.hpp"

namespace freemessage::detail {
namespace {

std::string key_of(const std::string& name, const char* last) {
  return fmt::format("{}{}.{}", kVariablePrefix, name, last);
}

/// A choice stands bare in a program's line and in a CSV file, where it must not start a formula.
bool is_a_word(const std::string& label) {
  const bool is_negative_number =
      label.starts_with('-') && label.find_first_not_of("0123456789.e+-") == std::string::npos;
  return !label.empty() && label.find_first_of(" \t\r\n,;\"") == std::string::npos &&
         (label.find_first_of("=+-@") != 0 || is_negative_number);
}

void read_choices(ConfigView& view, const std::string& name, Variable& made) {
  const std::string key = key_of(name, "choices");
  for (const char* other : {"lower", "upper", "log", "integer"}) {
    if (view.has(key_of(name, other))) view.refuse(key, "cannot be given beside {}", other);
  }
  made.choices = view.names(key);
  if (made.choices.empty() || !std::ranges::all_of(made.choices, is_a_word) ||
      std::set(made.choices.begin(), made.choices.end()).size() < made.choices.size())
    view.refuse(key,
                "must be different words or numbers, with no space, comma, semicolon or quote, and "
                "no = + - @ at the start of a word");
  made.integer = true;
  made.lower = 0, made.upper = static_cast<double>(made.choices.size() - 1);
}

void read_range(ConfigView& view, const std::string& name, Variable& made) {
  made.log = view.flag(key_of(name, "log"));
  made.integer = view.flag(key_of(name, "integer"));
  made.lower = view.number(key_of(name, "lower")), made.upper = view.number(key_of(name, "upper"));
  if (made.integer) made.lower = std::ceil(made.lower), made.upper = std::floor(made.upper);
  if (!(made.upper - made.lower >= 0))
    view.refuse(key_of(name, "lower"), "leaves no {}number up to the upper bound",
                made.integer ? "whole " : "");
  if (made.log && !(made.lower > 0 && std::isfinite(made.upper)))
    view.refuse(key_of(name, "log"), "needs a lower bound above 0, and an upper bound");
}

double own_start(ConfigView& view, const std::string& key, const Variable& variable) {
  const std::string text = view.text(key);
  if (!variable.choices.empty()) {
    const auto found = std::ranges::find(variable.choices, text);
    if (found == variable.choices.end())
      view.refuse(key, "must be one of {}, but is {}", abridge(variable.choices), text);
    return static_cast<double>(found - variable.choices.begin());
  }
  const double value = parse_number(text, '.').value_or(kNaN);
  if (!(value >= variable.lower && value <= variable.upper && std::isfinite(value)))
    view.refuse(key, "must be a number from {} to {}, but is {}", variable.lower, variable.upper,
                text);
  return value;
}

}  // namespace

size_t coordinate_named(const ConfigView& view, const std::string& key, const std::string& name,
                        const std::vector<std::string>& names) {
  auto found = std::ranges::find(names, name);
  if (found == names.end()) found = std::ranges::find(names, composed(name), composed);
  if (found == names.end()) {
    const std::string hint = suggestion(name, names);
    view.refuse(key, "names \"{}\", which is not a coordinate{}", name,
                hint.empty() ? "; they are " + abridge(names) : hint);
  }
  return found - names.begin();
}

Variables::Variables(ConfigView& view, const std::vector<std::string>& names, const Cost& cost) {
  for (const std::string& key : view.keys_under(kVariablePrefix)) {
    const std::string name = variable_of(key);
    spellings_[coordinate_named(view, key, name, names)] = name;
  }
  for (const auto& [at, name] : spellings_) {
    Variable& made = declared.emplace_back(Variable{at});
    view.has(key_of(name, "choices")) ? read_choices(view, name, made)
                                      : read_range(view, name, made);
    // The tracer writes the conversion into its cost, and only it counts the operations.
    if (made.log && !cost.external && cost.facts.operations == 0)
      view.refuse(key_of(name, "log"),
                  "is for a function, a program or a traced cost; a C++ cost can take the "
                  "logarithm as its variable, and call fm::exp");
    if (made.is_converted()) converted.push_back(made);
  }
}

void Variables::narrow(std::span<double> lower, std::span<double> upper) const {
  for (const Variable& each : declared) {
    double &low = lower[each.at], &high = upper[each.at];
    low = std::max(low, each.lower), high = std::min(high, each.upper);
    if (!each.log || low > high) continue;
    // The whole numbers at the ends own as much of the scale as rounding gives the others.
    constexpr double kAlmostHalf = 0.499;
    if (each.integer) low = std::ceil(low) - kAlmostHalf, high = std::floor(high) + kAlmostHalf;
    low = fm::log(low), high = fm::log(high);
  }
}

void Variables::mark_integers(std::vector<bool>& integer, size_t dimension) const {
  for (const Variable& each : declared) {
    if (!each.integer || each.log) continue;
    integer.resize(dimension);
    integer[each.at] = true;
  }
}

void Variables::fill_start(ConfigView& view, std::span<double> start) const {
  for (const Variable& each : declared) {
    double& value = start[each.at];
    if (const std::string key = key_of(spellings_.at(each.at), "start"); view.has(key))
      value = own_start(view, key, each);
    else if (each.log)
      value = std::sqrt(each.lower) * std::sqrt(each.upper);
    else if (each.choices.empty() && std::isfinite(each.upper - each.lower))
      value = (each.lower + each.upper) / 2;
    if (each.integer) value = std::floor(value + 0.5);  // as the Python package does
  }
}

}  // namespace freemessage::detail

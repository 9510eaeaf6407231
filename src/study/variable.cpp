#include "study/variable.hpp"

#include "freemessage/math.hpp"

namespace freemessage::detail {

double Variable::in_users_units(double value) const {
  if (std::isnan(value)) return value;
  if (log) value = fm::exp(value);
  return std::clamp(integer ? std::round(value) : value, lower, upper);
}

void to_users_units(const std::vector<Variable>& variables, std::span<double> x) {
  for (const Variable& each : variables) x[each.at] = each.in_users_units(x[each.at]);
}

void to_solvers_units(const std::vector<Variable>& variables, std::span<double> x) {
  for (const Variable& each : variables) {
    if (each.log) x[each.at] = fm::log(std::clamp(x[each.at], each.lower, each.upper));
  }
}

const std::string* choice_at(const std::vector<Variable>& variables, size_t at, double position) {
  const auto found = std::ranges::find(variables, at, &Variable::at);
  const bool is_one = found != variables.end() && position >= 0 &&
                      position < static_cast<double>(found->choices.size());
  return is_one ? &found->choices[static_cast<size_t>(position)] : nullptr;
}

}  // namespace freemessage::detail

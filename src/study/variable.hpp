// A coordinate that the solver does not take as it is. The solver moves the logarithm of one with a
// log scale, and the position of one with choices. Costs and results get the user's own units.
#pragma once

#include "support/json.hpp"

namespace freemessage::detail {

struct Variable {
  u64 at = 0;  // among the coordinates
  bool log = false, integer = false;
  double lower = -kInfinity, upper = kInfinity;
  std::vector<std::string> choices{};

  [[nodiscard]] bool is_converted() const { return log || !choices.empty(); }
  /// It stays within the bounds, whatever rounding or a probe outside them does.
  [[nodiscard]] double in_users_units(double value) const;

  FM_JSON_FIELDS(at, log, integer, lower, upper, choices)
};

/// Converts a point in place. NaN stays NaN.
void to_users_units(const std::vector<Variable>& variables, std::span<double> x);
void to_solvers_units(const std::vector<Variable>& variables, std::span<double> x);

/// The label of the choice at this position of coordinate `at`, or null.
const std::string* choice_at(const std::vector<Variable>& variables, size_t at, double position);

}  // namespace freemessage::detail

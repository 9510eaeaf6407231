// Reads a study's [[constraint]] tables, and its whole coordinates.
#pragma once

#include "plan/plan.hpp"

namespace freemessage::detail {

/// at_least <= weights . x <= at_most
struct LinearConstraint {
  std::string label;  // for messages
  std::string key;    // that they point at
  std::vector<double> weights;
  double at_least, at_most;
};

struct Constraints {
  std::vector<LinearConstraint> linear;
  std::vector<ConstraintManifest> stochastic;
};

Constraints read_constraints(ConfigView& view, const Problem& problem);

/// For each coordinate; empty if none is whole.
std::vector<bool> read_integer_coordinates(ConfigView& view, const std::vector<std::string>& names);

/// Appends the whole coordinates and the limits to the group's geometry, as limit.hpp reads them.
void add_extras(Group& group, const std::vector<bool>& integer,
                const std::vector<ConstraintManifest>& stochastic);

}  // namespace freemessage::detail

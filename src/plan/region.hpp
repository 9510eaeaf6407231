// Bounds and linear constraints, as the geometry of a domain.
#pragma once

#include "plan/constraints.hpp"
#include "plan/setup.hpp"

namespace freemessage::detail {

/// Narrows the domain that has been configured: a simplex by its bounds, and any but a ball by the
/// constraints. Throws InputError, with those at fault, if no point is left.
void narrow_domain(Setup& setup, std::vector<LinearConstraint> constraints);

}  // namespace freemessage::detail

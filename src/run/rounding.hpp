#pragma once

#include "run/driver.hpp"

namespace freemessage::detail {

/// Warns about configurations in which rounding swamps the differences of the cost.
std::vector<std::string> check_rounding(const Plan& plan, Driver& driver);

}  // namespace freemessage::detail

#pragma once

#include "freemessage/result.hpp"
#include "plan/plan.hpp"
#include "results/record.hpp"

namespace freemessage::detail {

/// A run as it stands. Chains that have no result yet are "unfinished", with their answers so far.
Result unfinished_result(const Plan& plan, RunRecord record);

}  // namespace freemessage::detail

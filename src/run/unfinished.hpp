#pragma once

#include "freemessage/result.hpp"
#include "plan/plan.hpp"
#include "results/record.hpp"

namespace freemessage::detail {

/// A run as it stands. Chains that have no result yet are "unfinished", with their answers so far.
/// Without the plan, a chain that has taken its last step shows that iterate, and not its average.
Result unfinished_result(RunRecord record, const Plan* plan = nullptr);

}  // namespace freemessage::detail

// A configuration in the terms of search/.
#pragma once

#include "plan/plan.hpp"

namespace freemessage::detail {

/// Stochastic constraint k, or the objective if k is negative.
search::Criterion criterion_of(const Plan& plan, u32 config, int k);

search::Problem search_problem(const Plan& plan, u32 config, u32 replicate, search::Vector start,
                               u64 budget);

}  // namespace freemessage::detail

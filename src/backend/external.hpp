// Steps and scores for a cost that the caller evaluates.
#pragma once

#include "backend/backend.hpp"

namespace freemessage::detail {

/// Runs a request's steps on the CPU's kernels with the given exchange.
using StepsWithExchange = std::function<void(Exchange&)>;

void advance_external(const Request& request, const StepsWithExchange& steps);
void score_external(const Request& request);

}  // namespace freemessage::detail

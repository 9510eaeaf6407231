// Steps and calls for a cost that the caller evaluates.
#pragma once

#include "backend/backend.hpp"

namespace freemessage::detail {

/// Runs a request's steps on the CPU's kernels with the given exchange.
using StepsWithExchange = std::function<void(Exchange&)>;

/// The request's `caller` gets each step's points.
void advance_external(const Request& request, const StepsWithExchange& steps);

/// Serves a request for calls, which is how they reach an MPI rank.
void call_for_request(Backend& backend, const Request& request);
/// Serves a query with such requests, of at most `round` calls each.
void call_by_requests(Backend& backend, const Group& group, const Query& query,
                      std::span<double> answers, const std::function<size_t()>& round);

}  // namespace freemessage::detail

// Searches' batches as requests for values, and back. A "chain" of such a request is one point with
// a run of samples, so GPUs and MPI ranks share them out as they do any other request.
#pragma once

#include "backend/backend.hpp"

namespace freemessage::detail {

/// The shape with which a group's numbered samples are drawn.
Shape valuation_shape(const Group& group, Phase phase);

void evaluate_by_requests(Backend& backend, const Demands& demands);
void evaluate_for_request(Backend& backend, const Request& request);

/// Writes a batch's values as the outputs of the chains from `first` on. Returns the next chain.
int write_outputs(const Chains& chains, int first, int fields, const search::Batch& batch);

/// Writes a chain's output for Work::score, from its answers as [sample][the cost, then the
/// outputs].
void score_answers(const Request& request, int chain, std::span<const double> answers);

}  // namespace freemessage::detail

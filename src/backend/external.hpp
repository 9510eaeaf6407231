// Steps and scores for a cost that the caller evaluates.
#pragma once

#include "backend/backend.hpp"

namespace freemessage::detail {

/// Runs a request's steps on the CPU's kernels with the given exchange.
using StepsWithExchange = std::function<void(Exchange&)>;

void advance_external(const Request& request, const StepsWithExchange& steps);

class ExternalScorer {
 public:
  void score(const Request& request);

 private:
  using Question = std::tuple<const Group*, u64, Phase, u32, std::vector<double>>;

  /// Each evaluation's cost and outputs, from the latest scoring of the objective. The constraints
  /// are scored from these, so that a slow cost is not run again for each.
  std::map<Question, std::vector<double>> answers_;
  size_t remembered_ = 0;
};

}  // namespace freemessage::detail

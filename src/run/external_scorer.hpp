// Scores for a function or a program: the evaluator makes the calls, and the host adds them up.
#pragma once

#include "results/tile.hpp"
#include "run/evaluator.hpp"

namespace freemessage::detail {

class ExternalScorer {
 public:
  explicit ExternalScorer(Evaluator& evaluator) : evaluator_(evaluator) {}

  /// Does what a back end does with a request for scores. `chains` says whose the points are.
  void score(const Request& request, std::span<const ChainId> chains, Errand errand);
  /// Numbers the calls from 0 again. Work that was cut off then finds its calls in the record.
  void start_over();

 private:
  using Question = std::tuple<const Group*, u64, Phase, u32, std::vector<double>>;

  Evaluator& evaluator_;
  std::map<std::tuple<u32, u32, Errand>, u64> numbers_;  // of each chain's next call
  /// Each evaluation's cost and outputs, from the latest scoring of the objective. The constraints
  /// are scored from these, so that a slow cost is not run again for each.
  std::map<Question, std::vector<double>> answers_;
  size_t remembered_ = 0;
};

}  // namespace freemessage::detail

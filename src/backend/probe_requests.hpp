// Batches of pairs as requests, which GPUs and MPI ranks share out. Only centres, the numbers of
// directions and samples, and costs travel.
//
// A "chain" is one pair. Its row of settings ends with the width, the unit, the centre and any
// given direction.
#pragma once

#include <deque>

#include "backend/backend.hpp"

namespace freemessage::detail {

/// Evaluates those of the demands that are for pairs.
void probe_by_requests(Backend& backend, const Demands& demands);

/// A request as the batches that it stands for.
class RequestedPairs {
 public:
  explicit RequestedPairs(const Request& request);
  RequestedPairs(const RequestedPairs&) = delete;
  RequestedPairs& operator=(const RequestedPairs&) = delete;

  [[nodiscard]] Demands demands() const {
    return {request_.group, request_.task.shape.phase, each_};
  }
  /// Copies the batches' values to the request's output.
  void answer() const;

 private:
  const Request& request_;
  std::deque<search::Batch> batches_;
  std::vector<Demand> each_;
};

}  // namespace freemessage::detail

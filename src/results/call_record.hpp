// The calls of a function or a program that a run has paid for. A run that goes on from a
// checkpoint takes its answers from here, for as long as it asks the same questions.
#pragma once

#include <tuple>

#include "support/common.hpp"

namespace freemessage::detail {

/// What a call was for, in the order in which a chain makes them. Stored by number.
enum class Errand : u32 { solve, trace, start, score, audit, proximal, rescore };
constexpr const char* kErrandNames[] = {"solve", "trace",    "start",  "score",
                                        "audit", "proximal", "rescore"};

struct CallId {
  u32 config, replicate;
  Errand errand;
  u64 number;  // among the chain's calls on that errand

  bool operator<(const CallId& other) const {
    return std::tie(config, replicate, errand, number) <
           std::tie(other.config, other.replicate, other.errand, other.number);
  }
};

struct Call {
  u64 seed;  // as the cost got it
  double seconds;
  u32 dimension;
  std::vector<double> numbers;  // the point, the cost, and the further outputs

  [[nodiscard]] std::span<const double> point() const { return {numbers.data(), dimension}; }
  [[nodiscard]] std::span<const double> values() const {
    return std::span(numbers).subspan(dimension);
  }
};

/// An id is there twice only if another release, or a cost that does not replay, led the chain to
/// ask another question in that place.
using CallRecord = std::multimap<CallId, Call>;

}  // namespace freemessage::detail

// A stochastic constraint: sign * measure(output) <= sign * bound.
#pragma once

#include "freemessage/detail/shape.hpp"

namespace freemessage::detail {

enum class Measure : int { mean, cvar, probability };

/// As the geometry holds it. CVaR is of sign * output, so its tail is the one that the bound
/// guards.
template <class T>
struct StochasticConstraint {
  T output;  // as in ScoredOutput
  T measure;
  T sign;  // 1 for at_most, and -1 for at_least
  T bound;
  T level, above;  // of a CVaR, and of a probability

  FM_DEVICE bool is(Measure other) const {
    return static_cast<int>(measure) == static_cast<int>(other);
  }
};

template <class T>
FM_DEVICE StochasticConstraint<T> constraint_at(const Shape& shape, const T* geometry, int k) {
  const T* first = geometry + shape.extras + (shape.integer ? shape.dimension : 0) +
                   k * kFields<StochasticConstraint>;
  return gather<StochasticConstraint, T>([&](int field) { return first[field]; });
}

template <class T>
FM_DEVICE bool is_integer(const Shape& shape, const T* geometry, int coordinate) {
  return shape.integer && geometry[shape.extras + coordinate] != 0;
}

}  // namespace freemessage::detail

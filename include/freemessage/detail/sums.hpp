#pragma once

#include "freemessage/detail/shape.hpp"
#include "freemessage/math.hpp"

namespace freemessage::detail {

/// What a minibatch adds up besides the quasigradient. Each sum starts at -0, the identity of
/// addition, so that compilers can drop the first addition.
template <class Real>
struct Sums {
  // What the risk's trackers follow. For the semideviation: F, R(F - y)^p, and its weight w.
  Real cost = -0.0;
  Real tail = -0.0;
  Real weight = -0.0;
  // What a pilot measures: the squares of the cost's slope, and of its method's own quasigradient.
  // While it finds the scales: the sizes of the first and the second difference.
  Real slope_square = -0.0;
  Real step_square = -0.0;
  // Costs at x, and at probes. One that is not finite shows here.
  Real at_iterate = -0.0;
  Real at_probe = -0.0;

  FM_DEVICE void add(const Sums& other) {
    cost += other.cost;
    tail += other.tail;
    weight += other.weight;
    slope_square += other.slope_square;
    step_square += other.step_square;
    at_iterate += other.at_iterate;
    at_probe += other.at_probe;
  }

  template <class Truth>
  FM_DEVICE void replace_unless(const Truth& kept, const Sums& other) {
    cost = select(kept, cost, other.cost);
    tail = select(kept, tail, other.tail);
    weight = select(kept, weight, other.weight);
    slope_square = select(kept, slope_square, other.slope_square);
    step_square = select(kept, step_square, other.step_square);
    at_iterate = select(kept, at_iterate, other.at_iterate);
    at_probe = select(kept, at_probe, other.at_probe);
  }
};

}  // namespace freemessage::detail

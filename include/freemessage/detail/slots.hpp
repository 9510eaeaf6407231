#pragma once

#include "freemessage/detail/lanes.hpp"

namespace freemessage::detail {

/// Neighbouring items of one chain's minibatch, one in each lane. Spare lanes repeat the last.
struct Slots {
  int first, last;
};

/// `f(slot)`: a plain number for one slot, and lanes for Slots.
template <class Real>
FM_DEVICE auto at_slots(int slot, auto f) {
  return f(slot);
}
template <class Real>
FM_DEVICE Real at_slots(Slots slots, auto f) {
  Real values = 0;
  for (int lane = 0; lane < Real::kWidth; ++lane)
    values.set_lane(lane, f(native::min(slots.first + lane, slots.last)));
  return values;
}

}  // namespace freemessage::detail

#pragma once

#include "freemessage/detail/costs/linear.hpp"

namespace freemessage::detail {

/// The absolute error.
struct LadLoss {
  template <class Real>
  FM_DEVICE static Real of(const Real& prediction, const Real& target) {
    return abs(target - prediction);
  }
};

template <class Real>
using Lad = Linear<Real, LadLoss>;

}  // namespace freemessage::detail

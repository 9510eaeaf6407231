#pragma once

#include "freemessage/detail/costs/linear.hpp"

namespace freemessage::detail {

/// Half the squared error.
struct RidgeLoss {
  template <class Real>
  FM_DEVICE static Real of(const Real& prediction, const Real& target) {
    const Real error = target - prediction;
    return 0.5 * error * error;
  }
};

template <class Real>
using Ridge = Linear<Real, RidgeLoss>;

}  // namespace freemessage::detail

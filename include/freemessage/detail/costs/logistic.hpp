#pragma once

#include "freemessage/detail/costs/linear.hpp"

namespace freemessage::detail {

/// The log loss, for a label of -1 or +1.
struct LogisticLoss {
  template <class Real>
  FM_DEVICE static Real of(const Real& margin, const Real& label) {
    return softplus(-label * margin);
  }
};

template <class Real>
using Logistic = Linear<Real, LogisticLoss>;

}  // namespace freemessage::detail

#pragma once

#include "freemessage/detail/costs/linear.hpp"

namespace freemessage::detail {

/// The portfolio's return, negated.
struct PortfolioLoss {
  template <class Real>
  FM_DEVICE static Real of(const Real& gain, const Real& /*last_return*/) {
    return -gain;
  }
};

template <class Real>
using Portfolio = Linear<Real, PortfolioLoss>;

}  // namespace freemessage::detail

// Arithmetic for rules that must survive any numbers, and that are too rare to be worth inlining.
#pragma once

#include "freemessage/math.hpp"

namespace freemessage::detail {

/// a / b, or 0 unless b is positive.
template <class Real>
FM_DEVICE Real ratio(const Real& a, const Real& b) {
  return select(b > 0, a / b, Real(0));
}
template <class Real>
FM_DEVICE Real within(const Real& value, const Real& limit) {
  return min(limit, max(-limit, value));
}

/// Moves a running mean. A rate of 0 leaves it as it is, even if the value is NaN.
template <class Real>
FM_DEVICE void blend_into(Real& mean, const Real& rate, const Real& value) {
  mean = select(rate > 0, fma(rate, value, (1 - rate) * mean), mean);
}

template <class Real>
FM_OUT_OF_LINE Real exp_apart(Real x) {
  return exp(x);
}
template <class Real>
FM_OUT_OF_LINE Real log_apart(Real x) {
  return log(x);
}

}  // namespace freemessage::detail

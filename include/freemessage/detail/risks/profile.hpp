// The semideviation's risk profile R, and the powers of it that the methods need.
#pragma once

#include "freemessage/detail/shape.hpp"
#include "freemessage/math.hpp"

namespace freemessage::detail {

constexpr double kFloorShare = 1e-4;

// A CPU keeps the rare, long functions out of line, so that the usual step stays small.

template <class Real>
FM_OUT_OF_LINE Real general_power(Real base, Real exponent) {
  return exp(exponent * log(base));
}
template <class Real>
FM_OUT_OF_LINE Real soft_ramp(Real t, Real sharpness) {
  return softplus(sharpness * t) / sharpness;
}

template <class Real>
FM_OUT_OF_LINE Real soft_step(Real t, Real sharpness) {
  return sigmoid(sharpness * t);
}

template <class Real>
struct ProfileSettings {
  Real p, eta, sharpness;
};

template <class Real>
struct Profile {
  const Shape& shape;
  const ProfileSettings<Real>& settings;

  /// R(t)
  FM_DEVICE Real at(const Real& t) const {
    return (shape.softplus ? soft_ramp(t, settings.sharpness) : max(Real(0), t)) + settings.eta;
  }
  /// R'(t)
  FM_DEVICE Real slope(const Real& t) const {
    return shape.softplus ? soft_step(t, settings.sharpness) : select(t > 0, Real(1), Real(0));
  }
  /// r^p
  FM_DEVICE Real power(const Real& r) const {
    if (shape.power == Power::two) return r * r;
    return shape.power == Power::one ? r : general_power(r, settings.p);
  }
  /// r^(p-1)
  FM_DEVICE Real lesser_power(const Real& r) const {
    if (shape.power == Power::two) return r;
    return shape.power == Power::one ? Real(1) : general_power(r, settings.p - 1);
  }
  /// z^(1/p)
  FM_DEVICE Real root(const Real& z) const {
    if (shape.power == Power::two) return sqrt(z);
    return shape.power == Power::one ? z : general_power(z, 1 / settings.p);
  }
  /// factor * z^((1-p)/p) / p, the derivative of factor * z^(1/p)
  FM_DEVICE Real root_slope(const Real& factor, const Real& z) const {
    if (shape.power == Power::two) return 0.5 * factor / sqrt(z);
    if (shape.power == Power::one) return factor;
    const Real inverse = 1 / settings.p;
    return factor * inverse * general_power(z, inverse - 1);
  }
  /// With eta = 0, a run of costs below y takes z towards 0, and the next sample's weight towards
  /// infinity. So z counts as at least a share of that sample's own R^p.
  FM_DEVICE Real guarded(const Real& z, const Real& sample_power) const {
    return shape.floating_floor ? max(kFloorShare * sample_power, z) : z;
  }
  /// z^((1-p)/p) R(t)^(p-1) R'(t): how much a sample's gradient counts in the risk term.
  FM_DEVICE Real weight(const Real& t, const Real& z) const {
    const Real r = at(t);
    const Real lesser = lesser_power(r);
    return root_slope(settings.p, guarded(z, lesser * r)) * lesser * slope(t);
  }
};

}  // namespace freemessage::detail

// Forward-mode differentiation: a value with its derivative along one direction.
#pragma once

#include "freemessage/detail/elementary.hpp"

namespace freemessage {
namespace detail {

template <class R>
struct Dual {
  using Scalar = typename R::Scalar;
  using Truth = typename R::Truth;
  R value, slope;

  Dual() = default;
  FM_DEVICE Dual(const R& at, const R& derivative) : value(at), slope(derivative) {}
  template <class U>
  requires(Plain<U> || kSame<U, R>) FM_DEVICE
      Dual(const U& constant)  // NOLINT(google-explicit-constructor): literals must convert
      : value(constant), slope(0) {}

  /// f(*this), given f and its derivative at `value`. An infinite derivative, such as sqrt's at 0,
  /// leaves a constant's slope at 0.
  FM_DEVICE Dual chain(const R& f, const R& derivative) const {
    return {f, select(slope == 0, R(0), slope * derivative)};
  }

  friend FM_DEVICE Dual operator+(const Dual& a, const Dual& b) {
    return {a.value + b.value, a.slope + b.slope};
  }
  friend FM_DEVICE Dual operator-(const Dual& a, const Dual& b) {
    return {a.value - b.value, a.slope - b.slope};
  }
  friend FM_DEVICE Dual operator*(const Dual& a, const Dual& b) {
    return {a.value * b.value, fma(a.slope, b.value, a.value * b.slope)};
  }
  friend FM_DEVICE Dual operator/(const Dual& a, const Dual& b) {
    const R ratio = a.value / b.value;
    return {ratio, (a.slope - ratio * b.slope) / b.value};
  }
  FM_DEVICE Dual operator-() const { return {-value, -slope}; }
  FM_DEVICE Dual& operator+=(const Dual& b) { return *this = *this + b; }
  FM_DEVICE Dual& operator-=(const Dual& b) { return *this = *this - b; }
  FM_DEVICE Dual& operator*=(const Dual& b) { return *this = *this * b; }
  FM_DEVICE Dual& operator/=(const Dual& b) { return *this = *this / b; }
  friend FM_DEVICE Truth operator<(const Dual& a, const Dual& b) { return a.value < b.value; }
  friend FM_DEVICE Truth operator<=(const Dual& a, const Dual& b) { return a.value <= b.value; }
  friend FM_DEVICE Truth operator>(const Dual& a, const Dual& b) { return a.value > b.value; }
  friend FM_DEVICE Truth operator>=(const Dual& a, const Dual& b) { return a.value >= b.value; }
  friend FM_DEVICE Truth operator==(const Dual& a, const Dual& b) { return a.value == b.value; }
  friend FM_DEVICE Truth operator!=(const Dual& a, const Dual& b) { return a.value != b.value; }
};

template <class T>
inline constexpr bool kIsDual = false;
template <class R>
inline constexpr bool kIsDual<Dual<R>> = true;
template <class T>
concept WithSlope = kIsDual<T>;

}  // namespace detail

template <detail::WithSlope D>
FM_DEVICE D select(const typename D::Truth& mask, const D& a, const D& b) {
  return {select(mask, a.value, b.value), select(mask, a.slope, b.slope)};
}
template <detail::WithSlope D>
FM_DEVICE D min(const D& a, const D& b) {
  return select(a < b, a, b);
}
template <detail::WithSlope D>
FM_DEVICE D max(const D& a, const D& b) {
  return select(a > b, a, b);
}
template <detail::WithSlope D>
FM_DEVICE D abs(const D& a) {
  return max(-a, a);
}
template <detail::WithSlope D>
FM_DEVICE D floor(const D& a) {
  return D(floor(a.value));
}
template <detail::WithSlope D>
FM_DEVICE D fma(const D& a, const D& b, const D& c) {
  return {fma(a.value, b.value, c.value), fma(a.slope, b.value, fma(a.value, b.slope, c.slope))};
}
template <detail::WithSlope D>
FM_DEVICE D sqrt(const D& a) {
  const auto root = sqrt(a.value);
  return a.chain(root, 0.5 / root);
}
template <detail::WithSlope D>
FM_DEVICE D exp(const D& a) {
  const auto e = exp(a.value);
  return a.chain(e, e);
}
template <detail::WithSlope D>
FM_DEVICE D log(const D& a) {
  return a.chain(log(a.value), 1 / a.value);
}
template <detail::WithSlope D>
FM_DEVICE D pow(const D& a, const D& b) {
  const auto value = pow(a.value, b.value);
  return {value, a.chain(value, b.value * pow(a.value, b.value - 1)).slope +
                     b.chain(value, value * log(a.value)).slope};
}
template <detail::WithSlope D>
FM_DEVICE D sin(const D& a) {
  return a.chain(sin(a.value), cos(a.value));
}
template <detail::WithSlope D>
FM_DEVICE D cos(const D& a) {
  return a.chain(cos(a.value), -sin(a.value));
}
template <detail::WithSlope D>
FM_DEVICE D softplus(const D& a) {
  return a.chain(softplus(a.value), sigmoid(a.value));
}
template <detail::WithSlope D>
FM_DEVICE D sigmoid(const D& a) {
  const auto s = sigmoid(a.value);
  return a.chain(s, s * (1 - s));
}

}  // namespace freemessage

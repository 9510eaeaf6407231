// exp, log, pow, sin and cos from exact operations and fma alone. The platforms' own versions
// differ in their last bits; these do not. exp and log are within 2 units in the last place.
#pragma once

#include "freemessage/detail/lanes.hpp"

namespace freemessage {
namespace detail {

template <class T>
struct Format;
template <>
struct Format<float> {
  using Bits = u32;
  static constexpr int kMantissa = 23, kBias = 127;
  static constexpr int kExpTerms = 8, kLogTerms = 4, kSinTerms = 7;
  static constexpr float kSmallest = 0x1p-126F, kExpLimit = 110;
};
template <>
struct Format<double> {
  using Bits = u64;
  static constexpr int kMantissa = 52, kBias = 1023;
  static constexpr int kExpTerms = 14, kLogTerms = 10, kSinTerms = 11;
  static constexpr double kSmallest = 0x1p-1022, kExpLimit = 760;
};

template <class R>
FM_DEVICE R infinity() {
  return R(bit_cast<float>(0x7F800000U));
}
template <class R>
FM_DEVICE R not_a_number() {
  return R(bit_cast<float>(0x7FC00000U));
}

/// Horner's rule over Series::coefficient(K), ..., Series::coefficient(N - 1).
template <class Series, int N, int K = 0, class R>
FM_DEVICE R polynomial(const R& x) {
  constexpr double kCoefficient = Series::coefficient(K);
  if constexpr (K == N - 1)
    return R(kCoefficient);
  else
    return fma(polynomial<Series, N, K + 1>(x), x, R(kCoefficient));
}

struct ExpSeries {
  FM_DEVICE static constexpr double coefficient(int k) {
    double factorial = 1;
    for (int i = 2; i <= k; ++i) factorial *= i;
    return 1 / factorial;
  }
};
struct AtanhSeries {  // (2 atanh(s) - 2 s) / s^3 in powers of s^2
  FM_DEVICE static constexpr double coefficient(int k) { return 2.0 / (2 * k + 3); }
};
struct SinSeries {  // sin(x) / x in powers of x^2
  FM_DEVICE static constexpr double coefficient(int k) {
    return (k % 2 == 0 ? 1 : -1) * ExpSeries::coefficient(2 * k + 1);
  }
};

constexpr double kLn2High = 0.693145751953125;  // 16 bits, so that small multiples are exact
constexpr double kLn2Low = 1.4286068203094172321e-6;

/// 2^k for a whole number k within the normal range.
template <class T, int W>
FM_DEVICE Lanes<T, W> power_of_two(const Lanes<T, W>& k) {
  using F = Format<T>;
  const auto biased = k + ((u64{1} << F::kMantissa) + F::kBias);
  return reinterpret<T>(reinterpret<typename F::Bits>(biased) << F::kMantissa);
}

/// sin(x + quarter * pi/2), accurate in absolute terms while |x| < 1e5.
template <class R>
FM_DEVICE R sine(const R& x, double quarter) {
  using T = typename R::Scalar;
  constexpr T kPiHigh = static_cast<T>(3.141592653589793);
  constexpr T kPiLow = static_cast<T>((3.141592653589793 - kPiHigh) + 1.2246467991473532e-16);
  const R halves = floor(fma(x, R(0.3183098861837907), R(0.5 + 0.5 * quarter)));
  const R shift = 0.5 * quarter - halves;
  const R r = fma(shift, R(kPiLow), fma(shift, R(kPiHigh), x));
  const R value = r * polynomial<SinSeries, Format<T>::kSinTerms>(r * r);
  return select(floor(0.5 * halves) * 2 == halves, value, -value);
}

}  // namespace detail

template <detail::InLanes R>
FM_DEVICE R exp(const R& x) {
  using F = detail::Format<typename R::Scalar>;
  const R bounded = min(R(F::kExpLimit), max(R(-F::kExpLimit), x));
  const R k = floor(fma(bounded, R(1.4426950408889634), R(0.5)));
  const R r = fma(k, R(-detail::kLn2Low), fma(k, R(-detail::kLn2High), bounded));
  const R half = floor(0.5 * k);  // two factors, so that overflow and underflow come out right
  return detail::polynomial<detail::ExpSeries, F::kExpTerms>(r) * detail::power_of_two(half) *
         detail::power_of_two(k - half);
}

template <detail::InLanes R>
FM_DEVICE R log(const R& x) {
  using T = typename R::Scalar;
  using F = detail::Format<T>;
  using Bits = typename F::Bits;
  constexpr Bits kUnit = Bits{1} << F::kMantissa;
  const Bits root_half = detail::bit_cast<Bits>(static_cast<T>(0.7071067811865476));
  const auto subnormal = x < F::kSmallest;
  const R normal = select(subnormal, x * kUnit, x);
  // normal = m * 2^e with m in [sqrt(1/2), sqrt(2))
  const auto shifted = detail::reinterpret<Bits>(normal) + (F::kBias * kUnit - root_half);
  const R m = detail::reinterpret<T>((shifted & (kUnit - 1)) + root_half);
  const R e =
      detail::reinterpret<T>((shifted >> F::kMantissa) + (F::kBias + F::kMantissa) * kUnit) -
      select(subnormal, R(kUnit + F::kBias + F::kMantissa), R(kUnit + F::kBias));
  const R t = m - 1;
  const R s = t / (2 + t);
  const R tail = s * s * detail::polynomial<detail::AtanhSeries, F::kLogTerms>(s * s);
  const R value = fma(e, R(detail::kLn2High), fma(e, R(detail::kLn2Low), fma(s, tail - t, t)));
  const R huge = detail::infinity<R>();
  const R special = select(x == 0, -huge, select(x == huge, huge, detail::not_a_number<R>()));
  return select(x > 0 && x < huge, value, special);
}

/// x^y. A negative x needs a whole y. The error grows with |y log x|, so write x * x for a square.
template <detail::InLanes R>
FM_DEVICE R pow(const R& x, const R& y) {
  const R size = select(y == 0, R(1), exp(y * log(select(floor(y) == y, abs(x), x))));
  return select(x < 0 && floor(0.5 * y) * 2 != y, -size, size);
}

template <detail::InLanes R>
FM_DEVICE R sin(const R& x) {
  return detail::sine(x, 0);
}
template <detail::InLanes R>
FM_DEVICE R cos(const R& x) {
  return detail::sine(x, 1);
}

/// log(1 + exp(x)), without overflow.
template <detail::InLanes R>
FM_DEVICE R softplus(const R& x) {
  const R e = exp(-abs(x));
  const R sum = 1 + e;
  return max(R(0), x) + (log(sum) + (e - (sum - 1)));  // the last term is what `sum` rounded off
}

/// 1 / (1 + exp(-x)).
template <detail::InLanes R>
FM_DEVICE R sigmoid(const R& x) {
  return 1 / (1 + exp(-x));
}

}  // namespace freemessage

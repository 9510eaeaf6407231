// Functions for costs that give the same bits on every back end: fm::exp, log, sqrt, pow, sin, cos,
// abs, floor, min, max, fma, softplus, sigmoid and select. Each takes a generic cost's Real, plain
// numbers, or a mix of the two.
#pragma once

#include "freemessage/detail/dual.hpp"

namespace freemessage {
namespace detail {

template <class T>
concept Number = Plain<T> || InLanes<T> || WithSlope<T>;

/// Calls `f` with every argument converted to one type. Plain numbers are computed in double.
template <class Function, Number... Args>
FM_DEVICE auto in_common_type(Function f, const Args&... args) {
  if constexpr ((Plain<Args> && ...))
    return f(Lanes<double, 1>(args)...).lane(0);
  else
    return f(decltype((args + ...))(args)...);
}

template <class First, class... Rest>
inline constexpr bool kNeedsConversion = Plain<First> || !(kSame<First, Rest> && ...);

}  // namespace detail

#define FM_MIXED(name)                                                                         \
  template <detail::Number... Args>                                                            \
  requires detail::kNeedsConversion<Args...> FM_DEVICE auto name(const Args&... args) {        \
    return detail::in_common_type([](const auto&... same) { return name(same...); }, args...); \
  }
FM_MIXED(exp)
FM_MIXED(log)
FM_MIXED(sqrt)
FM_MIXED(pow)
FM_MIXED(sin)
FM_MIXED(cos)
FM_MIXED(abs)
FM_MIXED(floor)
FM_MIXED(min)
FM_MIXED(max)
FM_MIXED(fma)
FM_MIXED(softplus)
FM_MIXED(sigmoid)
#undef FM_MIXED

/// `condition ? a : b`, for each chain.
template <class T, int W, detail::Number A, detail::Number B>
requires detail::kNeedsConversion<A, B> FM_DEVICE auto select(const detail::Mask<T, W>& condition,
                                                              const A& a, const B& b) {
  using Real = decltype(detail::Lanes<T, W>() + a + b);
  return select(condition, Real(a), Real(b));
}
template <detail::Number A, detail::Number B>
FM_DEVICE auto select(bool condition, const A& a, const B& b) {
  using Real = decltype(a + b);
  return condition ? Real(a) : Real(b);
}

}  // namespace freemessage

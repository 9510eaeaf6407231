// The number type of the mathematics: W chains side by side. W is 1 in a CUDA thread.
// Literals convert to the lanes' precision before any arithmetic, so `0.1 * x` rounds alike on
// every back end.
#pragma once

#include "freemessage/detail/native.hpp"

namespace freemessage {
namespace detail {

// Runs the statement with `p` as each of the one or two registers. Thousands of loops in its place
// would take the compilers nearly half their time to unroll.
#define FM_EACH_PART(parts, statement) \
  {                                    \
    constexpr int p = 0;               \
    statement;                         \
  }                                    \
  if constexpr ((parts) == 2) {        \
    constexpr int p = (parts)-1;       \
    statement;                         \
  }

/// The result of a comparison. It does not convert to bool: a cost that branched on it would make
/// a chain depend on its neighbours.
template <class T, int W>
struct Mask {
  using Register = typename native::Register<T, W>::Type;
  static constexpr int kParts = native::Register<T, W>::kParts;
  decltype(Register{} < Register{}) part[kParts];

  friend FM_DEVICE Mask operator&&(Mask a, const Mask& b) {
    FM_EACH_PART(kParts, a.part[p] &= b.part[p])
    return a;
  }
  friend FM_DEVICE Mask operator||(Mask a, const Mask& b) {
    FM_EACH_PART(kParts, a.part[p] |= b.part[p])
    return a;
  }
  friend FM_DEVICE Mask operator!(Mask a) {
    FM_EACH_PART(kParts, a.part[p] = !a.part[p])
    return a;
  }
};

#define FM_LANEWISE(Result, expression)                       \
  Result result;                                              \
  FM_EACH_PART(Result::kParts, result.part[p] = (expression)) \
  return result

#define FM_ARITHMETIC(op)                                              \
  friend FM_DEVICE Lanes operator op(const Lanes& a, const Lanes& b) { \
    FM_LANEWISE(Lanes, a.part[p] op b.part[p]);                        \
  }                                                                    \
  FM_DEVICE Lanes& operator op##=(const Lanes& b) { return *this = *this op b; }

#define FM_COMPARISON(op)                                              \
  friend FM_DEVICE Truth operator op(const Lanes& a, const Lanes& b) { \
    FM_LANEWISE(Truth, a.part[p] op b.part[p]);                        \
  }

template <class T, int W>
struct Lanes {
  using Scalar = T;
  using Truth = Mask<T, W>;
  using Register = typename Truth::Register;
  static constexpr int kWidth = W;
  static constexpr int kParts = Truth::kParts;
  Register part[kParts];

  Lanes() = default;
  Lanes(const Lanes& other) = default;
  /// g++ compiles the default assignment as a copy of memory, which keeps arrays out of registers.
  FM_DEVICE Lanes& operator=(const Lanes& other) {  // NOLINT(bugprone-unhandled-self-assignment)
    FM_EACH_PART(kParts, part[p] = other.part[p])
    return *this;
  }
  template <Plain U>
  FM_DEVICE Lanes(U value){// NOLINT(google-explicit-constructor): literals must convert
                           FM_EACH_PART(kParts, part[p] = static_cast<T>(value) - Register{})}

  FM_DEVICE T lane(int i) const {
    if constexpr (W == 1)
      return part[0];
    else
      return part[i / (W / kParts)][i % (W / kParts)];
  }
  FM_DEVICE void set_lane(int i, T value) {
    if constexpr (W == 1)
      part[0] = value;
    else
      part[i / (W / kParts)][i % (W / kParts)] = value;
  }

  FM_ARITHMETIC(+)
  FM_ARITHMETIC(-)
  FM_ARITHMETIC(*)
  FM_ARITHMETIC(/)
  FM_COMPARISON(<)
  FM_COMPARISON(<=)
  FM_COMPARISON(>)
  FM_COMPARISON(>=)
  FM_COMPARISON(==)
  FM_COMPARISON(!=)
  FM_DEVICE Lanes operator-() const { FM_LANEWISE(Lanes, -part[p]); }
  FM_DEVICE Lanes operator^(const Lanes& b) const { FM_LANEWISE(Lanes, part[p] ^ b.part[p]); }
  FM_DEVICE Lanes operator&(const Lanes& b) const { FM_LANEWISE(Lanes, part[p] & b.part[p]); }
  FM_DEVICE Lanes operator|(const Lanes& b) const { FM_LANEWISE(Lanes, part[p] | b.part[p]); }
  FM_DEVICE Lanes operator<<(int n) const { FM_LANEWISE(Lanes, part[p] << n); }
  FM_DEVICE Lanes operator>>(int n) const { FM_LANEWISE(Lanes, part[p] >> n); }
};

#undef FM_ARITHMETIC
#undef FM_COMPARISON

template <class T>
inline constexpr bool kIsLanes = false;
template <class T, int W>
inline constexpr bool kIsLanes<Lanes<T, W>> = true;
template <class T>
concept InLanes = kIsLanes<T>;

template <class T, int W>
FM_DEVICE bool any(const Mask<T, W>& mask) {
  auto merged = mask.part[0];
  if constexpr (Mask<T, W>::kParts == 2) merged |= mask.part[1];
  return native::any(merged);
}

/// The same bits as lanes of another type of the same size.
template <class To, class From, int W>
FM_DEVICE Lanes<To, W> reinterpret(const Lanes<From, W>& a) {
  using Result = Lanes<To, W>;
  FM_LANEWISE(Result, bit_cast<typename Result::Register>(a.part[p]));
}

/// Single-precision lanes, exactly, in precision T.
template <class T, int W>
FM_DEVICE Lanes<T, W> widen(const Lanes<float, W>& a) {
  if constexpr (sizeof(T) == 4) {
    return a;
  } else {
    Lanes<T, W> wide;
    native::widen(a.part[0], wide.part);
    return wide;
  }
}

template <int W>
FM_DEVICE Lanes<float, W> from_unsigned(const Lanes<u32, W>& a) {
  using Result = Lanes<float, W>;
  FM_LANEWISE(Result, native::from_unsigned(a.part[p]));
}
template <int W>
FM_DEVICE Lanes<float, W> from_signed(const Lanes<u32, W>& a) {
  using Result = Lanes<float, W>;
  FM_LANEWISE(Result, native::from_signed(a.part[p]));
}

}  // namespace detail

template <detail::InLanes R>
FM_DEVICE R select(const typename R::Truth& mask, const R& a, const R& b) {
  FM_LANEWISE(R, mask.part[p] ? a.part[p] : b.part[p]);
}
template <detail::InLanes R>
FM_DEVICE R min(const R& a, const R& b) {
  FM_LANEWISE(R, detail::native::min(a.part[p], b.part[p]));
}
template <detail::InLanes R>
FM_DEVICE R max(const R& a, const R& b) {
  FM_LANEWISE(R, detail::native::max(a.part[p], b.part[p]));
}
template <detail::InLanes R>
FM_DEVICE R fma(const R& a, const R& b, const R& c) {
  FM_LANEWISE(R, detail::native::fma(a.part[p], b.part[p], c.part[p]));
}
template <detail::InLanes R>
FM_DEVICE R sqrt(const R& a) {
  FM_LANEWISE(R, detail::native::sqrt(a.part[p]));
}
template <detail::InLanes R>
FM_DEVICE R floor(const R& a) {
  FM_LANEWISE(R, detail::native::floor(a.part[p]));
}
template <detail::InLanes R>
FM_DEVICE R abs(const R& a) {
  return max(-a, a);
}

#undef FM_LANEWISE

}  // namespace freemessage

// A number type that holds several samples for each lane's point. A network that sees one input at
// a time then loads each weight once for all of them, where it would otherwise wait for its cache.
#pragma once

#include "freemessage/detail/random.hpp"
#include "freemessage/math.hpp"

namespace freemessage {
namespace detail {

constexpr int kBundled = 4;

// NOLINTBEGIN(bugprone-macro-parentheses)
// Spelt out, since g++ unrolls a loop too late to keep the bundle in registers.
#define FM_SAMPLE(number, statement) \
  {                                  \
    constexpr int s = number;        \
    statement;                       \
  }
#define FM_FOUR(statement) \
  FM_SAMPLE(0, statement) FM_SAMPLE(1, statement) FM_SAMPLE(2, statement) FM_SAMPLE(3, statement)
#define FM_EACH_SAMPLE(Result, expression) \
  Result result;                           \
  FM_FOUR(result.of[s] = expression)       \
  return result
#define FM_OPERATOR(Result, Operand, op)                                    \
  friend FM_DEVICE Result operator op(const Operand& a, const Operand& b) { \
    FM_EACH_SAMPLE(Result, a.of[s] op b.of[s]);                             \
  }
// NOLINTEND(bugprone-macro-parentheses)

template <class R>
struct BundleMask {
  typename R::Truth of[kBundled];

  FM_OPERATOR(BundleMask, BundleMask, &&)
  FM_OPERATOR(BundleMask, BundleMask, ||)
  FM_DEVICE BundleMask operator!() const { FM_EACH_SAMPLE(BundleMask, !of[s]); }
};

template <class R>
struct Bundle {
  using Scalar = typename R::Scalar;
  using Truth = BundleMask<R>;
  R of[kBundled];

  Bundle() = default;
  template <class U>
  requires(Plain<U> || kSame<U, R>) FM_DEVICE
      Bundle(const U& same) {  // NOLINT(google-explicit-constructor): literals must convert
    FM_FOUR(of[s] = same)
  }
  // As for Lanes, the default would copy memory.
  FM_DEVICE Bundle(const Bundle& other) { *this = other; }
  FM_DEVICE Bundle& operator=(const Bundle& other) {  // NOLINT(bugprone-unhandled-self-assignment)
    FM_FOUR(of[s] = other.of[s])
    return *this;
  }

  FM_OPERATOR(Bundle, Bundle, +)
  FM_OPERATOR(Bundle, Bundle, -)
  FM_OPERATOR(Bundle, Bundle, *)
  FM_OPERATOR(Bundle, Bundle, /)
  FM_OPERATOR(Truth, Bundle, <)
  FM_OPERATOR(Truth, Bundle, <=)
  FM_OPERATOR(Truth, Bundle, >)
  FM_OPERATOR(Truth, Bundle, >=)
  FM_OPERATOR(Truth, Bundle, ==)
  FM_OPERATOR(Truth, Bundle, !=)
  FM_DEVICE Bundle operator-() const { FM_EACH_SAMPLE(Bundle, -of[s]); }
};

template <class T>
inline constexpr bool kIsBundle = false;
template <class R>
inline constexpr bool kIsBundle<Bundle<R>> = true;
template <class T>
concept InBundle = kIsBundle<T>;

}  // namespace detail

#define FM_OF_BUNDLES(name)                               \
  template <detail::InBundle B, detail::InBundle... More> \
  FM_DEVICE B name(const B& a, const More&... more) {     \
    FM_EACH_SAMPLE(B, name(a.of[s], more.of[s]...));      \
  }
FM_OF_BUNDLES(exp)
FM_OF_BUNDLES(log)
FM_OF_BUNDLES(sqrt)
FM_OF_BUNDLES(pow)
FM_OF_BUNDLES(sin)
FM_OF_BUNDLES(cos)
FM_OF_BUNDLES(abs)
FM_OF_BUNDLES(floor)
FM_OF_BUNDLES(min)
FM_OF_BUNDLES(max)
FM_OF_BUNDLES(fma)
FM_OF_BUNDLES(softplus)
FM_OF_BUNDLES(sigmoid)

template <detail::InBundle B>
FM_DEVICE B select(const typename B::Truth& mask, const B& a, const B& b) {
  FM_EACH_SAMPLE(B, select(mask.of[s], a.of[s], b.of[s]));
}

namespace detail {

/// A source for each sample, as one.
template <class Source>
struct BundleSource {
  using Real = Bundle<typename Source::Real>;
  Source each[kBundled];

  FM_DEVICE Real normal() { FM_EACH_SAMPLE(Real, each[s].normal()); }
  FM_DEVICE Real uniform() {
    FM_EACH_SAMPLE(Real, detail::uniform<typename Real::Scalar>(each[s].word()));
  }
  FM_DEVICE const auto& table() const { return each[0].table(); }
};

}  // namespace detail

#undef FM_OF_BUNDLES
#undef FM_OPERATOR
#undef FM_EACH_SAMPLE
#undef FM_FOUR
#undef FM_SAMPLE

}  // namespace freemessage

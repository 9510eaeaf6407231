// The 64-bit product of a 32-bit word, or of lanes of them, and a factor.
//
// A SIMD multiplier takes the even and the odd lanes apart, and putting them together again costs
// more than multiplying. So `spread` gives words the form that suits the instruction set, a chain
// of `multiply` and `^` stays in that form, and `packed` gives plain words again.
#pragma once

#include "freemessage/detail/lanes.hpp"

namespace freemessage::detail {

template <int W>
using Words = Lanes<u32, W>;

template <class Word>
struct Product {
  Word high, low;
};

FM_DEVICE u32 spread(u32 word) { return word; }
FM_DEVICE u32 spread(const Words<1>& words) { return words.lane(0); }
FM_DEVICE Words<1> packed(u32 word) { return word; }
FM_DEVICE Product<u32> multiply(u32 a, u32 factor) {
  const u64 product = u64{a} * factor;
  return {static_cast<u32>(product >> 32), static_cast<u32>(product)};
}

#if FM_WIDTH == 8
/// AVX2 is short of registers, so the words stay in one. The cheapest way to gather their products
/// crosses them: the middle two of every four lanes change places. The next product uncrosses them.
template <int W, bool kCrossed>
struct Spread {
  Words<W> words;

  FM_DEVICE Spread operator^(const Spread& b) const { return {words ^ b.words}; }
  FM_DEVICE Spread operator^(u32 b) const { return {words ^ b}; }
};

FM_DEVICE Spread<FM_WIDTH, false> spread(const Words<FM_WIDTH>& words) { return {words}; }
template <int W, bool kCrossed>
FM_DEVICE Words<W> packed(const Spread<W, kCrossed>& a) {
  return kCrossed ? bit_cast<Words<W>>(native::crossed(bit_cast<native::Words>(a))) : a.words;
}
template <int W, bool kCrossed, class Out = Spread<W, !kCrossed>>
FM_DEVICE Product<Out> multiply(const Spread<W, kCrossed>& a, u32 factor) {
  const auto pairs = bit_cast<native::Longs>(a);
  const native::Longs even = native::multiply_low(pairs, factor);
  const native::Longs odd = native::multiply_low(pairs >> 32, factor);
  return {bit_cast<Out>(native::crossed_high_halves(even, odd)),
          bit_cast<Out>(native::crossed_low_halves(even, odd))};
}
#elif FM_WIDTH > 1
/// The even and the odd lanes in two registers, each word in the low half of 64 bits.
template <int W>
struct Spread {
  native::Longs even, odd;

  FM_DEVICE Spread operator^(const Spread& b) const { return {even ^ b.even, odd ^ b.odd}; }
  FM_DEVICE Spread operator^(u32 b) const {
    const auto both = bit_cast<native::Longs>(Words<W>(b));
    return {even ^ both, odd ^ both};
  }
};

FM_DEVICE Spread<FM_WIDTH> spread(const Words<FM_WIDTH>& words) {
  const auto pairs = bit_cast<native::Longs>(words);
  return {pairs, native::high_half(pairs)};
}
template <int W>
FM_DEVICE Words<W> packed(const Spread<W>& a) {
  return bit_cast<Words<W>>(native::low_halves(a.even, a.odd));
}
template <int W>
FM_DEVICE Product<Spread<W>> multiply(const Spread<W>& a, u32 factor) {
  const Spread<W> low{native::multiply_low(a.even, factor), native::multiply_low(a.odd, factor)};
  return {{native::high_half(low.even), native::high_half(low.odd)}, low};
}
template <int W>
FM_DEVICE Product<Words<W>> packed(const Product<Spread<W>>& a) {
  return {bit_cast<Words<W>>(native::high_halves(a.low.even, a.low.odd)), packed(a.low)};
}
#endif

template <class Word>
FM_DEVICE auto packed(const Product<Word>& a) {
  return Product<decltype(packed(a.low))>{packed(a.high), packed(a.low)};
}

}  // namespace freemessage::detail

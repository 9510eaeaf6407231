// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011): cuRAND's own on the GPU, and the same
// function in SIMD lanes elsewhere.
#pragma once

#include "freemessage/detail/lanes.hpp"

#if defined(__CUDACC_RTC__)
#include <curand_philox4x32_x.h>
#elif defined(__CUDACC__)
#include <curand_kernel.h>
#endif

namespace freemessage::detail {

template <int W>
using Words = Lanes<u32, W>;

/// The keys of the ten rounds, spelt out so that SIMD code broadcasts them from memory for free.
struct Key {
  u32 round[10][2];

  Key() = default;
  FM_DEVICE explicit Key(u64 seed) {
    FM_UNROLL
    for (u32 r = 0; r < 10; ++r) {
      round[r][0] = static_cast<u32>(seed) + r * 0x9E3779B9U;
      round[r][1] = static_cast<u32>(seed >> 32) + r * 0xBB67AE85U;
    }
  }
};

/// Four words, each either one u32 that all lanes share or lanes of them.
template <class A, class B = A, class C = A, class D = A>
struct Counter {
  A a;
  B b;
  C c;
  D d;
};

/// Words in the form that SIMD multipliers take: the even and the odd lanes in two registers, each
/// word in the low half of 64 bits. Philox stays in this form from its first round to its last.
template <int W>
struct Spread {
#if FM_WIDTH > 1
  native::Longs even, odd;

  Spread() = default;
  FM_DEVICE Spread(native::Longs evens, native::Longs odds) : even(evens), odd(odds) {}
  FM_DEVICE explicit Spread(const Words<W>& words)
      : even(bit_cast<native::Longs>(words)), odd(native::high_half(even)) {}
  FM_DEVICE Spread operator^(const Spread& b) const { return {even ^ b.even, odd ^ b.odd}; }
  FM_DEVICE Spread operator^(u32 b) const {
    const auto both = bit_cast<native::Longs>(Words<W>(b));
    return {even ^ both, odd ^ both};
  }
#endif
};

template <int W>
FM_DEVICE auto spread(const Words<W>& words) {
  if constexpr (W == 1)
    return words.lane(0);
  else
    return Spread<W>(words);
}
FM_DEVICE u32 spread(u32 word) { return word; }

FM_DEVICE Words<1> packed(u32 word) { return word; }
FM_DEVICE void multiply(u32 a, u32 factor, u32& high, u32& low) {
  const u64 product = u64{a} * factor;
  high = static_cast<u32>(product >> 32);
  low = static_cast<u32>(product);
}

FM_DEVICE void multiply(u32 a, u32 factor, Words<1>& high, Words<1>& low) {
  multiply(a, factor, high.part[0], low.part[0]);
}

#if FM_WIDTH > 1
template <int W>
FM_DEVICE Words<W> packed(const Spread<W>& a) {
  return bit_cast<Words<W>>(native::low_halves(a.even, a.odd));
}
template <int W>
FM_DEVICE void multiply(const Spread<W>& a, u32 factor, Spread<W>& high, Spread<W>& low) {
  low = {native::multiply_low(a.even, factor), native::multiply_low(a.odd, factor)};
  high = {native::high_half(low.even), native::high_half(low.odd)};
}
template <int W>
FM_DEVICE void multiply(const Spread<W>& a, u32 factor, Words<W>& high, Words<W>& low) {
  const Spread<W> product{native::multiply_low(a.even, factor),
                          native::multiply_low(a.odd, factor)};
  high = bit_cast<Words<W>>(native::high_halves(product.even, product.odd));
  low = packed(product);
}
#endif

/// x ^ y ^ key, combining what the lanes share first.
template <class X, class Y>
FM_DEVICE auto mix(const X& x, const Y& y, u32 key) {
  if constexpr (Plain<X>)
    return y ^ (x ^ key);
  else if constexpr (Plain<Y>)
    return x ^ (y ^ key);
  else
    return (x ^ y) ^ key;
}

constexpr u32 kFactorA = 0xD2511F53U, kFactorC = 0xCD9E8D57U;

template <class A, class B, class C, class D>
FM_DEVICE auto philox_round(const Counter<A, B, C, D>& in, const u32 (&key)[2]) {
  A high_a, low_a;
  C high_c, low_c;
  multiply(in.a, kFactorA, high_a, low_a);
  multiply(in.c, kFactorC, high_c, low_c);
  auto a = mix(high_c, in.b, key[0]);
  auto c = mix(high_a, in.d, key[1]);
  return Counter<decltype(a), C, decltype(c), A>{a, low_c, c, low_a};
}

/// The last round packs its products before it mixes them, which halves the mixing.
template <int W, class Word>
FM_DEVICE Counter<Words<W>> last_round(const Counter<Word>& in, const u32 (&key)[2]) {
  Counter<Words<W>> out;
  multiply(in.a, kFactorA, out.c, out.d);
  multiply(in.c, kFactorC, out.a, out.b);
  out.a = mix(out.a, packed(in.b), key[0]);
  out.c = mix(out.c, packed(in.d), key[1]);
  return out;
}

/// K blocks at once, for the counters (a, b[k], c, d); their rounds interleave to hide latency.
/// When only d differs between lanes, the first three rounds take two SIMD multiplications for all
/// K blocks together, in place of six for each.
template <int K, class C, int W>
FM_DEVICE void philox(const Key& key, u32 a, const u32* b, const C& c, const Words<W>& d,
                      Counter<Words<W>>* out) {
#ifdef __CUDA_ARCH__
  FM_UNROLL
  for (int k = 0; k < K; ++k) {
    const uint4 bits = curand_Philox4x32_10(make_uint4(a, b[k], Words<1>(c).lane(0), d.lane(0)),
                                            make_uint2(key.round[0][0], key.round[0][1]));
    out[k] = {bits.x, bits.y, bits.z, bits.w};
  }
#else
  Counter<decltype(spread(d))> state[K];
  FM_UNROLL
  for (int k = 0; k < K; ++k) {
    const Counter<u32, u32, decltype(spread(c)), decltype(spread(d))> counter{a, b[k], spread(c),
                                                                              spread(d)};
    const auto second = philox_round(philox_round(counter, key.round[0]), key.round[1]);
    state[k] = philox_round(philox_round(second, key.round[2]), key.round[3]);
  }
  FM_UNROLL
  for (int r = 4; r < 9; ++r) {
    FM_UNROLL
    for (int k = 0; k < K; ++k) state[k] = philox_round(state[k], key.round[r]);
  }
  FM_UNROLL
  for (int k = 0; k < K; ++k) out[k] = last_round<W>(state[k], key.round[9]);
#endif
}

}  // namespace freemessage::detail

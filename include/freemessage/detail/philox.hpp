// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011): cuRAND's own on the GPU, and the same
// function in SIMD lanes elsewhere.
#pragma once

#include "freemessage/detail/multiply.hpp"

#ifdef __CUDACC__
#include "freemessage/detail/curand.hpp"
#endif

namespace freemessage::detail {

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
  // Not const, or g++ would keep these in memory.
  auto of_a = multiply(in.a, kFactorA);
  auto of_c = multiply(in.c, kFactorC);
  auto a = mix(of_c.high, in.b, key[0]);
  auto c = mix(of_a.high, in.d, key[1]);
  return Counter<decltype(a), decltype(of_c.low), decltype(c), decltype(of_a.low)>{a, of_c.low, c,
                                                                                   of_a.low};
}

/// The last round packs its products before it mixes them, which can halve the mixing.
template <int W, class State>
FM_DEVICE Counter<Words<W>> last_round(const State& in, const u32 (&key)[2]) {
  auto of_a = packed(multiply(in.a, kFactorA));
  auto of_c = packed(multiply(in.c, kFactorC));
  return {mix(of_c.high, packed(in.b), key[0]), of_c.low, mix(of_a.high, packed(in.d), key[1]),
          of_a.low};
}

/// K blocks at once, for the counters (a + k kStride, b[k], c, d); their rounds interleave to hide
/// latency. With no stride, and when only d differs between lanes, the first three rounds take two
/// SIMD multiplications for all K blocks together, in place of six for each.
template <int K, u32 kStride = 0, class C, int W>
FM_DEVICE void philox(const Key& key, u32 a, const u32* b, const C& c, const Words<W>& d,
                      Counter<Words<W>>* out) {
#ifdef __CUDA_ARCH__
  FM_UNROLL
  for (int k = 0; k < K; ++k) {
    const uint4 bits = curand_block(u64{key.round[0][1]} << 32 | key.round[0][0], a + k * kStride,
                                    b[k], Words<1>(c).lane(0), d.lane(0));
    out[k] = {bits.x, bits.y, bits.z, bits.w};
  }
#else
  // A product may change a word's form, but words a and b keep one in every round, as c and d do.
  using Form = decltype(spread(d));
  using OtherForm = decltype(multiply(spread(d), 0).low);
  Counter<OtherForm, OtherForm, Form, Form> state[K];
  FM_UNROLL
  for (int k = 0; k < K; ++k) {
    const Counter<u32, u32, decltype(spread(c)), Form> counter{a + k * kStride, b[k], spread(c),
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

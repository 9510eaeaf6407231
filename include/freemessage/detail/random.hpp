// Where each random number lives, and how bits become uniforms, normals and rows.
//
// The Philox counter is
//   word 0: step, low 32 bits          word 1: purpose (4 bits) | block of four words (26 bits)
//   word 2: phase (3 bits) | step, high 5 bits | slot in the minibatch (24 bits)
//   word 3: replicate
// and the key is the seed. Changing any of this changes every stored result's bits. The top two
// bits of word 1 stay 0, since cuRAND's offset cannot reach them.
#pragma once

#include "freemessage/detail/philox.hpp"

namespace freemessage::detail {

enum class Phase : u32 { solve, score, rescore, proximal, start, design, split, bootstrap };

/// A sample W reads up to three streams. The second sample of a pair reads the next three.
enum class Purpose : u32 { directions, normals, words, rows };

constexpr int kBlockBits = 26;

FM_DEVICE constexpr u32 stream(Purpose purpose, int side = 0) {
  return (static_cast<u32>(purpose) + 3 * static_cast<u32>(side)) << kBlockBits;
}

/// Words 0, 2 and 3 of the counter. Slot is u32, or lanes when each lane has its own slot.
template <int W, class Slot = u32>
struct Address {
  u32 step;
  Slot slot;
  Words<W> replicate;
};

template <int W, class Slot>
FM_DEVICE Address<W, Slot> address(Phase phase, u64 step, const Slot& slot,
                                   const Words<W>& replicate) {
  const u32 high = static_cast<u32>(phase) << 29 | static_cast<u32>(step >> 32) << 24;
  return {static_cast<u32>(step), slot ^ high, replicate};
}

template <int W, class Slot>
FM_DEVICE Counter<Words<W>> random_block(const Key& key, const Address<W, Slot>& at, u32 block) {
  Counter<Words<W>> bits;
  philox<1>(key, at.step, &block, at.slot, at.replicate, &bits);
  return bits;
}

/// Two standard normals from two words, in cuRAND's order: (r sin v, r cos v). They lie within
/// +-6.77 and are within 3e-6 of the exact transform. The polynomials are minimax fits.
template <int W>
FM_DEVICE void box_muller(const Words<W>& a, const Words<W>& b, Lanes<float, W>& first,
                          Lanes<float, W>& second) {
  using F = Lanes<float, W>;
  // u = (1 + t) 2^e with 1 + t in [sqrt(1/2), sqrt(2)); `exponent` holds e 2^23.
  const Words<W> u = reinterpret<u32>(fma(from_unsigned(a), F(0x1p-32F), F(0x1p-33F)));
  const Words<W> exponent = (u - 0x3F3504F3U) & 0xFF800000U;
  const F t = reinterpret<float>(u - exponent) - 1;
  F ratio = fma(t, F(0.202139467F), F(-0.324454516F));  // -2 log(1 + t) / t
  ratio = fma(ratio, t, F(0.345017254F));
  ratio = fma(ratio, t, F(-0.398003012F));
  ratio = fma(ratio, t, F(0.499398112F));
  ratio = fma(ratio, t, F(-0.666701198F));
  ratio = fma(ratio, t, F(1.00000727F));
  ratio = fma(ratio, t, F(-1.99999988F));
  const F radius = sqrt(fma(from_signed(exponent), F(-1.38629436F * 0x1p-23F), ratio * t));

  // v = w pi/2 with w in [-1, 1), plus a half turn that flips the radius.
  const F w = from_signed(b + b) * 0x1p-31F;
  const F ww = w * w;
  F sine = fma(ww, F(0.000150820328F), F(-0.00467222743F));
  sine = fma(sine, ww, F(0.079688482F));
  sine = fma(sine, ww, F(-0.645963371F));
  sine = fma(sine, ww, F(1.57079625F));
  F cosine = fma(ww, F(0.000858188781F), F(-0.0208106246F));
  cosine = fma(cosine, ww, F(0.253650755F));
  cosine = fma(cosine, ww, F(-1.23369825F));
  cosine = fma(cosine, ww, F(0.99999994F));
  const F r = reinterpret<float>(reinterpret<u32>(radius) ^ ((b + 0x40000000U) & 0x80000000U));
  first = r * (sine * w);
  second = r * cosine;
}

/// Writes a block's four normals to out[at], ..., out[at + 3].
template <class T, int W, class Out>
FM_DEVICE void store_normals(const Counter<Words<W>>& bits, Out&& out, int at) {
  Lanes<float, W> n[4];
  box_muller(bits.a, bits.b, n[0], n[1]);
  box_muller(bits.c, bits.d, n[2], n[3]);
  FM_UNROLL
  for (int i = 0; i < 4; ++i) out[at + i] = widen<T>(n[i]);
}

/// Writes a block's four words to out[at], ..., out[at + 3].
template <int W, class Out>
FM_DEVICE void store_words(const Counter<Words<W>>& bits, Out&& out, int at) {
  out[at] = bits.a;
  out[at + 1] = bits.b;
  out[at + 2] = bits.c;
  out[at + 3] = bits.d;
}

/// A uniform strictly between 0 and 1, with 23 random bits in f32 and 32 in f64.
template <class T, int W>
FM_DEVICE Lanes<T, W> uniform(const Words<W>& bits) {
  const Lanes<T, W> coarse = widen<T>(from_signed(bits >> 9));
  if constexpr (sizeof(T) == 4)
    return (coarse + 0.5) * 0x1p-23;
  else
    return (coarse * 512 + widen<T>(from_signed(bits & 511U)) + 0.5) * 0x1p-32;
}

/// A whole number below `count`, from 64 bits so that every row of a large table is as likely.
template <int W>
FM_DEVICE Words<W> pick(const Words<W>& high, const Words<W>& low, u32 count) {
  auto [whole, fraction] = packed(multiply(spread(high), count));
  const Words<W> rest = packed(multiply(spread(low), count)).high;
  return select(fraction + rest < rest, whole + 1, whole);
}

}  // namespace freemessage::detail

// run.generator = "fast": cheaper normals, which are still a pure function of their address.
//
// The normals of one slot of one step form a sequence of blocks of four: W1's, W2's, and from block
// `fast_directions` on the directions. Each eight blocks are a segment. One Philox block seeds
// xoshiro128+ (Blackman and Vigna, 2021) for a segment, so that it makes only 16 words from each
// random state, far too few for its linearity to show. Each word makes two normals.
#pragma once

#include "freemessage/detail/random.hpp"

namespace freemessage::detail {

constexpr int kSegmentBlocks = 8;
constexpr u32 kFastStream = 15U << kBlockBits;  // no Purpose reaches it

template <int W>
struct FastBlock {
  Words<W> a, b;
};

/// Box and Muller's transform of one point of a lattice: the word gives the radius, and its
/// multiple the angle. The multiplier's continued fraction over 2^32 has no term above 3, so the
/// 2^32 points cover the square evenly, the strip that makes the tails included. The polynomials
/// are shorter than box_muller's. They are within 1e-4 of the radius, and leave the variance within
/// 1e-5 of 1.
template <int W>
FM_DEVICE void lattice_normals(const Words<W>& word, Lanes<float, W>& first,
                               Lanes<float, W>& second) {
  using F = Lanes<float, W>;
  const Words<W> u = reinterpret<u32>(fma(from_unsigned(word), F(0x1p-32F), F(0x1p-33F)));
  const Words<W> exponent = (u - 0x3F3504F3U) & 0xFF800000U;
  const F t = reinterpret<float>(u - exponent) - 1;
  F ratio = fma(t, F(-0.353164997F), F(0.541897816F));
  ratio = fma(ratio, t, F(-0.67277833F));
  ratio = fma(ratio, t, F(0.998901013F));
  ratio = fma(ratio, t, F(-1.99993235F));
  const F radius = sqrt(fma(from_signed(exponent), F(-1.38629436F * 0x1p-23F), ratio * t));

  const Words<W> angle = word * 0x9E3778C1U;
  const F w = from_signed(angle + angle) * 0x1p-31F, ww = w * w;
  const F sine = fma(fma(ww, F(0.0718603616F), F(-0.642112679F)), ww, F(1.57031993F));
  F cosine = fma(ww, F(-0.0190956511F), F(0.252580135F));
  cosine = fma(fma(cosine, ww, F(-1.23348447F)), ww, F(0.999993294F));
  // The angle's top bit picks the half of the circle.
  const F r = reinterpret<float>(reinterpret<u32>(radius) ^ (angle & 0x80000000U));
  first = r * (sine * w);
  second = r * cosine;
}

template <class T, int W, class Out>
FM_DEVICE void store_normals(const FastBlock<W>& bits, Out&& out, int at) {
  Lanes<float, W> n[4];
  lattice_normals(bits.a, n[0], n[1]);
  lattice_normals(bits.b, n[2], n[3]);
  FM_UNROLL
  for (int i = 0; i < 4; ++i) out[at + i] = widen<T>(n[i]);
}

template <int W, class Slot>
FM_DEVICE Counter<Words<W>> segment_seed(const Key& key, const Address<W, Slot>& at, u32 segment) {
  return random_block(key, at, kFastStream + segment);
}

template <int W>
class FastSegment {
 public:
  FM_DEVICE explicit FastSegment(const Counter<Words<W>>& seed) : state_(seed) {}

  FM_DEVICE Words<W> next_word() {
    auto& [a, b, c, d] = state_;
    const Words<W> word = a + d, mixed = d ^ b, shifted = b << 9;
    b = b ^ c ^ a;
    c = c ^ a ^ shifted;
    a = a ^ mixed;
    d = mixed << 11 | mixed >> 21;
    return word;
  }

  FM_DEVICE FastBlock<W> next_block() {
    const Words<W> first = next_word();
    return {first, next_word()};
  }

 private:
  Counter<Words<W>> state_;
};

/// One block by itself. Where `block` is a constant, a compiler shares the work between neighbours.
template <int W>
FM_DEVICE FastBlock<W> fast_block(const Key& key, const Address<W>& at, u32 block) {
  FastSegment<W> segment(segment_seed(key, at, block / kSegmentBlocks));
  FM_UNROLL
  for (u32 skipped = 0; skipped + 1 < kSegmentBlocks; ++skipped) {
    if (skipped < block % kSegmentBlocks) segment.next_block();
  }
  return segment.next_block();
}

}  // namespace freemessage::detail

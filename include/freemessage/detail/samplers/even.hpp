// Samples that spread evenly over a run, so that a mean over n of them errs by about 1/n and not
// 1/sqrt(n). Each sample by itself is distributed exactly as an independent one.
//
// Words follow Kronecker's sequence n sqrt(prime) mod 1, with a prime for each word and a random
// shift for each replicate. Rows come in passes, each of which has every row once, in a new order.
#pragma once

#include "freemessage/detail/samplers/independent.hpp"

namespace freemessage::detail {

struct Even : Part {
  static constexpr Sampler kId{1};
  static constexpr char kNames[] = "even";

  /// Of a sample's normals, and of its other words. Beyond 32 dimensions no run is long enough for
  /// the sequence to beat chance, so later draws are independent.
  static constexpr u32 kEvenBlocks = 8;

  template <int W>
  FM_DEVICE static Counter<Words<W>> words(const SamplePlace<W>& place, Purpose purpose,
                                           u32 block) {
    const bool even = block < kEvenBlocks;
    const auto bits = Independent::words(even ? at_step(place, 0) : place, purpose, block);
    return even ? moved_on(bits, strides(place.side, purpose, block), place) : bits;
  }

  /// Numbers the even blocks of both samples, from 0 to 4 kEvenBlocks - 1.
  FM_DEVICE static u32 block_number(int side, Purpose purpose, u32 block) {
    return (2 * side + (purpose == Purpose::words ? 1 : 0)) * kEvenBlocks + block;
  }

  /// How far each word of an even block moves from one sample to the next: a fraction in 64 bits,
  /// so that its multiples wrap around exactly.
  FM_DEVICE static Counter<u64> strides(int side, Purpose purpose, u32 block) {
    const u64 primes = four_primes(block_number(side, purpose, block));
    const auto stride = [&](int k) {
      const double root = native::sqrt(static_cast<double>(primes >> 16 * k & 0xFFFF));
      return static_cast<u64>(root * 0x1p48) << 16;
    };
    return {stride(0), stride(1), stride(2), stride(3)};
  }

  /// The words of an even block, given those that it has in the first sample. Each lane's sample
  /// comes `later` slots after the place's.
  template <int W, class Later = u32>
  FM_DEVICE static Counter<Words<W>> moved_on(const Counter<Words<W>>& bits, const Counter<u64>& by,
                                              const SamplePlace<W>& place, const Later& later = 0) {
    const auto term = [&](u64 stride) {
      if constexpr (Plain<Later>) {
        return static_cast<u32>((position(place) + later) * stride >> 32);
      } else {
        // The same high half, from halves of 32 bits, which the lanes can multiply.
        const u64 first = position(place) * stride;
        const auto [high, low] = packed(multiply(spread(later), static_cast<u32>(stride)));
        const Words<W> sum =
            high + later * static_cast<u32>(stride >> 32) + static_cast<u32>(first >> 32);
        return select(low + static_cast<u32>(first) < low, sum + 1, sum);
      }
    };
    return {bits.a + term(by.a), bits.b + term(by.b), bits.c + term(by.c), bits.d + term(by.d)};
  }

  template <int W>
  FM_DEVICE static Words<W> row(const SamplePlace<W>& place, u32 n, u32 rows) {
    return permuted(order_of(place, position(place) / rows, n, rows),
                    Words<W>(static_cast<u32>(position(place) % rows)), rows);
  }

  /// What fixes the order of the rows in one pass.
  template <int W>
  struct Order {
    Counter<Words<W>> keys;
    Words<W> turn;  // a uniform rotation makes every row exactly as likely in every place
  };

  template <int W>
  FM_DEVICE static Order<W> order_of(const SamplePlace<W>& place, u64 pass, u32 n, u32 rows) {
    const SamplePlace<W> own = at_step(place, pass);
    return {Independent::words(own, Purpose::rows, 2 * n), Independent::row(own, 4 * n + 2, rows)};
  }

  /// `row` with `later` as in moved_on, which must not fall from one lane to the next.
  /// `order_in(pass)` gives what `order_of` does, which the caller may have kept.
  template <int W>
  FM_DEVICE static Words<W> row(const SamplePlace<W>& place, u32 rows, const Words<W>& later,
                                auto order_in) {
    const Words<W> turns = later + static_cast<u32>(position(place) % rows);
    Words<W> found = 0;
    for (u32 pass = 0; pass <= turns.lane(W - 1) / rows; ++pass) {
      const Words<W> turn = turns - pass * rows;  // which wraps around in an earlier pass's lanes
      const Words<W> own = permuted(order_in(position(place) / rows + pass),
                                    select(turn < rows, turn, Words<W>(0)), rows);
      found = select(turn < rows, own, found);
    }
    return found;
  }

 private:
  /// A keyed Feistel network permutes the numbers of as many bits as the last row has. Applying it
  /// until the result is a row permutes the rows, with no table.
  template <int W>
  FM_DEVICE static Words<W> permuted(const Order<W>& order, Words<W> index, u32 rows) {
    const auto& [keys, turn] = order;
    int bits = 2;
    while (u64{1} << bits < rows) ++bits;
    const int half = bits / 2;
    const auto scramble = [](const Words<W>& part, const Words<W>& key, int width) {
      const Words<W> mixed = (part ^ key) * 0x9E3779B1U;
      return (mixed ^ mixed >> 15) * 0x85EBCA6BU >> (32 - width);
    };
    const auto two_rounds = [&](Words<W> v, const Words<W>& first, const Words<W>& second) {
      v = v ^ scramble(v >> half, first, half);
      return v ^ scramble(v & ((1U << half) - 1), second, bits - half) << half;
    };
    auto walking = index < rows;  // every lane
    do {
      index = select(walking, two_rounds(two_rounds(index, keys.a, keys.b), keys.c, keys.d), index);
      walking = index >= rows;
    } while (any(walking));
    return select(index >= turn, index - turn, index + (rows - turn));
  }

  template <int W>
  FM_DEVICE static u64 position(const SamplePlace<W>& place) {
    return place.step * place.batch + place.slot;
  }

  /// The place whose independent words serve as the n-th set of shifts or keys.
  template <int W>
  FM_DEVICE static SamplePlace<W> at_step(SamplePlace<W> place, u64 n) {
    place.step = n & 0xFFFFFFFFU;
    place.slot = static_cast<u32>(n >> 32) & 0xFFFFFFU;
    return place;
  }

  FM_DEVICE static constexpr u64 four(u64 a, u64 b, u64 c, u64 d) {
    return a | b << 16 | c << 32 | d << 48;
  }

  /// W1's normals and words share out the first 64 primes. Those of W2 were picked one by one, for
  /// roots that are far from any relation in small whole numbers with an earlier root.
  FM_DEVICE static u64 four_primes(u32 index) {
    constexpr u64 kPrimes[] = {
        four(2, 5, 11, 17),           four(23, 31, 41, 47),         four(59, 67, 73, 83),
        four(97, 103, 109, 127),      four(137, 149, 157, 167),     four(179, 191, 197, 211),
        four(227, 233, 241, 257),     four(269, 277, 283, 307),     four(3, 7, 13, 19),
        four(29, 37, 43, 53),         four(61, 71, 79, 89),         four(101, 107, 113, 131),
        four(139, 151, 163, 173),     four(181, 193, 199, 223),     four(229, 239, 251, 263),
        four(271, 281, 293, 311),     four(1427, 439, 3491, 1867),  four(1069, 1931, 4007, 2693),
        four(971, 3719, 2753, 4597),  four(3529, 977, 2683, 4139),  four(1193, 2161, 3803, 3631),
        four(1439, 2441, 1307, 2111), four(2029, 3347, 2617, 2131), four(3359, 2939, 2909, 3067),
        four(4973, 647, 2503, 1033),  four(1723, 1423, 1741, 3301), four(3079, 4801, 4049, 3259),
        four(4013, 997, 3467, 4759),  four(967, 4831, 3319, 347),   four(1753, 557, 3739, 1627),
        four(593, 337, 797, 1571),    four(1987, 3881, 1301, 1039)};
#ifdef __CUDA_ARCH__  // an index would move the table to local memory
    u64 found = 0;
    FM_UNROLL
    for (u32 k = 0; k < 4 * kEvenBlocks; ++k) found = k == index ? kPrimes[k] : found;
    return found;
#else
    return kPrimes[index];
#endif
  }
};
FM_REGISTER(Even);

}  // namespace freemessage::detail

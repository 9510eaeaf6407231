// Philox's words and normals, many blocks at a time, into memory.
#pragma once

#include "freemessage/detail/random.hpp"

namespace freemessage::detail {

/// Calls `use(i, bits)` for each listed block, as many at a time as fit the registers.
template <int W, class Slot, class Use>
FM_DEVICE void for_blocks(const Key& key, Address<W, Slot> at, const u32* blocks, int count,
                          Use use) {
  int i = 0;
  const auto take = [&]<int K>() {
    for (; i + K <= count; i += K) {
      Counter<Words<W>> bits[K];
      philox<K>(key, at.step, blocks + i, at.slot, at.replicate, bits);
      FM_UNROLL
      for (int k = 0; k < K; ++k) use(i + k, bits[k]);
    }
  };
  if constexpr (W == 8) take.template operator()<4>();
  if constexpr (W > 1) take.template operator()<2>();
  take.template operator()<1>();
}

template <int W, class Slot>
FM_KERNEL void draw_words(const Key& key, const Address<W, Slot>& at, const u32* blocks, int count,
                          Words<W>* __restrict out) {
  for_blocks(key, at, blocks, count,
             [&](int i, const auto& bits) { store_words(bits, out, 4 * i); });
}

template <class R, class Word>
FM_DEVICE void make_normals(const Word* words, int blocks, R* __restrict out) {
  const auto take = [&]<int K>() {
    for (; blocks >= K; blocks -= K, words += 4 * K, out += 4 * K) {
      FM_UNROLL
      for (int i = 0; i < 4 * K; i += 4) {
        const Counter<Word> bits{words[i], words[i + 1], words[i + 2], words[i + 3]};
        store_normals<typename R::Scalar>(bits, out, i);
      }
    }
  };
  take.template operator()<2>();
  take.template operator()<1>();
}

template <class R, class Slot>
FM_KERNEL void draw_normals(const Key& key, const Address<R::kWidth, Slot>& at, const u32* blocks,
                            int count, R* __restrict out) {
  if constexpr (R::kWidth == 8) {
    // AVX2 has the registers to hide Philox's latency or Box-Muller's, but not both in one pass.
    constexpr int kAtOnce = 32;
    Words<R::kWidth> words[4 * kAtOnce];
    for (int first = 0; first < count; first += kAtOnce) {
      const int taken = native::min(count - first, kAtOnce);
      draw_words(key, at, blocks + first, taken, words);
      make_normals(words, taken, out + 4 * first);
    }
  } else {
    for_blocks(key, at, blocks, count, [&](int i, const auto& bits) {
      store_normals<typename R::Scalar>(bits, out, 4 * i);
    });
  }
}

}  // namespace freemessage::detail

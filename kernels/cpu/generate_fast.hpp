// The fast generator's normals, many blocks at a time, into memory.
#pragma once

#include "freemessage/detail/fast.hpp"
#include "freemessage/kernels/cpu/buffer.hpp"

namespace freemessage::detail {

/// Blocks [first, last) of one segment, whose seed is at `seed` unless that is null. In a loop over
/// segments, g++ would hoist the key's broadcasts and then spill them.
template <class R, class Slot>
FM_KERNEL void draw_segment(const Key& key, const Address<R::kWidth, Slot>& at, u32 number,
                            const Counter<Words<R::kWidth>>* seed, int first, int last,
                            R* __restrict out) {
  FastSegment<R::kWidth> segment(seed != nullptr ? *seed : segment_seed(key, at, number));
  for (int skipped = 0; skipped < first; ++skipped) segment.next_block();
  int left = last - first;
  const auto take = [&]<int K>() {
    for (; left >= K; left -= K, out += 4 * K) {
      FM_UNROLL
      for (int k = 0; k < K; ++k)
        store_normals<typename R::Scalar>(segment.next_block(), out, 4 * k);
    }
  };
  if constexpr (R::kWidth > 1) take.template operator()<2>();
  take.template operator()<1>();
}

/// A segment waits for its seed, which is one long chain of products. Four seeds side by side take
/// less time each, so this can make them for four steps at once. That changes no normal.
template <int W>
class FastGenerator {
 public:
  /// Looking ahead pays only where a step has one slot.
  FM_DEVICE explicit FastGenerator(bool looks_ahead)
      : kept_count_(looks_ahead ? kMostKept : 0), kept_(kept_count_) {}

  /// Must be called whenever the replicates of the addresses change.
  FM_DEVICE void forget_seeds() {
    for (u32 segment = 0; segment < kept_count_; ++segment) kept_[segment].is_filled = false;
  }

  /// Blocks [first, first + count) of an address.
  template <class R, class Slot>
  FM_DEVICE void draw(const Key& key, const Address<W, Slot>& at, u32 first, u32 count, R* out) {
    for (u32 block = first; block < first + count;) {
      const u32 segment = block / kSegmentBlocks, skipped = block % kSegmentBlocks,
                taken = native::min(kSegmentBlocks - skipped, first + count - block);
      draw_segment(key, at, segment, kept_seed(key, at, segment), skipped, skipped + taken,
                   out + 4 * (block - first));
      block += taken;
    }
  }

 private:
  static constexpr u32 kSteps = 4;
  static constexpr u32 kMostKept = 4;  // segments; more would crowd the normals out of L1

  struct Seeds {
    Array<Counter<Words<W>>, kSteps> of_step;
    u32 first_step, slot;
    bool is_filled;
  };

  /// Null where none is kept.
  template <class Slot>
  FM_DEVICE const Counter<Words<W>>* kept_seed(const Key& key, const Address<W, Slot>& at,
                                               u32 segment) {
    if constexpr (Plain<Slot> && W > 1) {
      if (segment >= kept_count_) return nullptr;
      Seeds& seeds = kept_[segment];
      const u32 first_step = at.step / kSteps * kSteps;
      if (!seeds.is_filled || seeds.first_step != first_step || seeds.slot != at.slot)
        fill(seeds, key, {first_step, at.slot, at.replicate}, kFastStream + segment);
      return &seeds.of_step[at.step % kSteps];
    }
    return nullptr;
  }

  FM_KERNEL static void fill(Seeds& seeds, const Key& key, const Address<W>& at, u32 block) {
    const u32 blocks[kSteps] = {block, block, block, block};
    philox<kSteps, 1>(key, at.step, blocks, at.slot, at.replicate, seeds.of_step.items);
    seeds.first_step = at.step;
    seeds.slot = at.slot;
    seeds.is_filled = true;
  }

  u32 kept_count_;
  Buffer<Seeds> kept_;
};

}  // namespace freemessage::detail

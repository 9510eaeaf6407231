// Every sample is drawn afresh, as the paper assumes.
#pragma once

#include "freemessage/detail/shape.hpp"

namespace freemessage::detail {

/// Names one sample in each of W chains.
template <int W>
struct SamplePlace {
  const Key* key;
  Phase phase;
  u64 step;
  Words<W> replicate;
  u32 slot;   // its place in the step's minibatch
  u32 batch;  // samples in a step
  int side;   // 0 for W1, and 1 for W2
};

struct Independent : Part {
  static constexpr Sampler kId{0};
  static constexpr char kNames[] = "independent";

  template <int W>
  FM_DEVICE static Counter<Words<W>> words(const SamplePlace<W>& place, Purpose purpose,
                                           u32 block) {
    return random_block(*place.key, address(place.phase, place.step, place.slot, place.replicate),
                        stream(purpose, place.side) + block);
  }

  template <int W>
  FM_DEVICE static Words<W> row(const SamplePlace<W>& place, u32 n, u32 rows) {
    const auto bits = words(place, Purpose::rows, n / 2);
    return n % 2 == 0 ? pick(bits.a, bits.b, rows) : pick(bits.c, bits.d, rows);
  }
};
FM_REGISTER(Independent);

}  // namespace freemessage::detail

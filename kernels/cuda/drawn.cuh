// Draws that are made ahead of their steps. A draw depends on no state, so all the steps of a
// launch can be drawn at once, and once for all the configurations that share a replicate.
#pragma once

#include "freemessage/detail/noise.hpp"
#include "freemessage/kernels/cuda/interface.hpp"

namespace freemessage::detail {

template <class T, class Samplers>
FM_DEVICE SampleAddress<T, Samplers> sample_at(const Shape& shape, const Key& key,
                                               const Table<T>& table, Words<1> replicate, u64 step,
                                               u32 b, int side, u32 forced_row = kAnyRow) {
  return {shape.sampler,
          {&key, shape.phase, step, replicate, b, static_cast<u32>(shape.batch), side},
          table,
          forced_row,
          shape.fast_normals};
}

template <class T>
FM_DEVICE void store_directions(const Shape& shape, const Key& key, Words<1> replicate, u64 step,
                                u32 slot, int block, auto& out, int at) {
  const auto own = address(shape.phase, step, slot, replicate);
  if (shape.fast)
    store_normals<T>(fast_block(key, own, shape.fast_directions + block), out, at);
  else
    store_normals<T>(random_block(key, own, stream(Purpose::directions) + block), out, at);
}

/// Some of one replicate's Quads. Neighbouring replicates are neighbours, so accesses coalesce.
struct DrawnQuads {
  Quad* first;
  u64 stride;

  FM_DEVICE DrawnQuads from(u64 place) const { return {first + place * stride, stride}; }
  FM_DEVICE Quad& operator[](u64 place) const { return first[place * stride]; }

  template <class U>
  FM_DEVICE void normals(u32 index, auto& out, int at) const {
    const Quad quad = (*this)[index];
    FM_UNROLL
    for (int i = 0; i < 4; ++i) out[at + i] = widen<U>(reinterpret<float>(Words<1>(quad.bits[i])));
  }
};

/// Reads what a SampleAddress has drawn, with the same members.
template <class T>
struct DrawnSample : DrawnQuads {
  using Scalar = T;
  Table<T> table;
  int first_word, first_row;

  FM_DEVICE Counter<Words<1>> words(u32 index) const {
    const Quad quad = (*this)[first_word + index];
    return {quad.bits[0], quad.bits[1], quad.bits[2], quad.bits[3]};
  }
  FM_DEVICE u32 row(u32 n) const { return (*this)[first_row + n / 4].bits[n % 4]; }
};

template <class Spec>
FM_DEVICE DrawnLayout drawn_layout(const Shape& shape) {
  return {shape,
          {Spec::kNormals, Spec::kWords, Spec::kRows},
          method_facts<typename Spec::Methods>(shape)};
}

/// A thread for each replicate, slot and step.
template <class Spec>
__device__ __forceinline__ void draw_ahead(const AdvanceLaunch<typename Spec::T>& launch) {
  using Normals = Array<Lanes<float, 1>, 4>;
  Shape shape = launch.task.shape;
  Spec::specialise(shape);
  if constexpr (Spec::kDimension > 0) shape.dimension = Spec::kDimension;
  const DrawnLayout layout = drawn_layout<Spec>(shape);
  const Drawn& drawn = launch.drawn;
  const u32 thread = blockIdx.x * kChainsPerBlock + threadIdx.x;
  const u32 column = thread % drawn.replicates, slot = thread / drawn.replicates % layout.slots();
  const u64 turn = thread / drawn.replicates / layout.slots(), step = launch.task.first + turn;
  if (step >= launch.task.last) return;
  const DrawnQuads own =
      DrawnQuads{drawn.quads + column, drawn.replicates}.from(turn * layout.size());
  const Key key(shape.seed);
  const Words<1> replicate = drawn.first_replicate + column;
  const auto quad_of = [](const Normals& normals) {
    const auto bits = [&](int i) { return reinterpret<u32>(normals[i]).lane(0); };
    return Quad{{bits(0), bits(1), bits(2), bits(3)}};
  };
  // Short loops are unrolled, so that their blocks share the rounds that they have in common.
  constexpr int kUnrolled = Spec::kTape ? 16 : 1;
  Normals normals;
#pragma unroll kUnrolled
  for (int block = 0; block < layout.direction; ++block) {
    store_directions<float>(shape, key, replicate, step, slot, block, normals, 0);
    own[layout.of_direction(slot) + block] = quad_of(normals);
  }
  if (slot >= static_cast<u32>(shape.batch)) return;
  FM_UNROLL
  for (int side = 0; side < layout.sides; ++side) {
    const auto sample = sample_at<typename Spec::T, typename Spec::Samplers>(
        shape, key, launch.task.table, replicate, step, slot, side);
    const DrawnQuads out = own.from(layout.of_sample(slot, side));
#pragma unroll kUnrolled
    for (int block = 0; block < layout.normals; ++block) {
      sample.template normals<float>(block, normals, 0);
      out[block] = quad_of(normals);
    }
#pragma unroll kUnrolled
    for (int block = 0; block < layout.words; ++block) {
      const auto words = sample.words(block);
      out[layout.normals + block] = {
          {words.a.lane(0), words.b.lane(0), words.c.lane(0), words.d.lane(0)}};
    }
#pragma unroll kUnrolled
    for (int n = 0; n < Spec::kRows; ++n)
      out[layout.normals + layout.words + n / 4].bits[n % 4] = sample.row(n);
  }
}

}  // namespace freemessage::detail

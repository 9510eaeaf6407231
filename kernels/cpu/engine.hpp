// All the CPU's kernels, for the instruction set of the translation unit.
#pragma once

#include "freemessage/detail/costs/all.hpp"
#include "freemessage/kernels/cpu/advance.hpp"
#include "freemessage/kernels/cpu/advance_wide.hpp"
#include "freemessage/kernels/cpu/evaluate.hpp"
#include "freemessage/kernels/cpu/score.hpp"

namespace freemessage::detail {
namespace {  // NOLINT(google-build-namespaces): each instruction set needs a copy of its own

constexpr int W = FM_WIDTH;
using F32 = Lanes<float, W>;
using F64 = Lanes<double, W>;

FM_KERNEL void draw_seeded(Distribution distribution, const u64* seeds, u64 count, u32 call,
                           int columns, double* out) {
  const Key key(0);
  const int block_count = divide_up(columns, 4);
  const Buffer<u32> blocks(block_count);
  const Buffer<F64> values(4 * block_count);
  const Buffer<Words<W>> words(4 * block_count);
  for (int i = 0; i < block_count; ++i) blocks[i] = i;
  for (u64 first = 0; first < count; first += W) {
    const int lanes = static_cast<int>(native::min<u64>(W, count - first));
    Array<u32, W> low{}, high{};
    for (int lane = 0; lane < lanes; ++lane) {
      low[lane] = static_cast<u32>(seeds[first + lane]);
      high[lane] = static_cast<u32>(seeds[first + lane] >> 32);
    }
    const Address<W, Words<W>> at{call, bit_cast<Words<W>>(low), bit_cast<Words<W>>(high)};
    if (distribution == Distribution::normal) {
      draw_normals(key, at, blocks.at(0), block_count, values.at(0));
    } else {
      draw_words(key, at, blocks.at(0), block_count, words.at(0));
      for (int k = 0; k < columns; ++k) values[k] = uniform<double>(words[k]);
    }
    store_rows(values.at(0), columns, lanes, out + first * columns, columns);
  }
}

FM_KERNEL void draw_only(u32 first_replicate, u64 steps) {
  constexpr int kDimension = PaperRidge<F32>::dimension;
  Words<W> replicates;
  for (int lane = 0; lane < W; ++lane) replicates.set_lane(lane, first_replicate + lane);
  Draws<F32> draws(Shape{}, {kDimension, 0, 0}, 2, 2 * kDimension + 1, {}, replicates);
  for (u64 step = 0; step < steps; ++step) {
    draws.draw_all(step, 0);
    asm volatile("" : : "r"(draws.directions()) : "memory");
  }
}

#define FM_KERNELS(name, Cost, data) fused_cpu_cost<GenericModel<Cost>>(),
constexpr CpuCost kBuiltIn[] = {FM_BUILT_IN_COSTS(FM_KERNELS)};

template <class R>
constexpr CpuEngine::Entries<typename R::Scalar> entries_for() {
  if constexpr (W > 1)
    return {advance_crew<R>,    advance_wide<R>,    advance_together<R>,
            evaluate_points<R>, evaluate_probes<R>, spell_out_pair<R>};
  else
    return {advance_crew<R>,    nullptr,          advance_together<R>, evaluate_points<R>,
            evaluate_probes<R>, spell_out_pair<R>};
}

constexpr CpuEngine kEngine{
    W,           entries_for<F32>(),   entries_for<F64>(),    score_points<W>,
    draw_seeded, add_up_directions<W>, add_outer_products<W>, draw_only,
    kBuiltIn};

}  // namespace
}  // namespace freemessage::detail

// Chooses a group's kernel, and writes its source.
#pragma once

#include "freemessage/kernels/cuda/interface.hpp"
#include "plan/plan.hpp"

namespace freemessage::detail {

struct KernelChoice {
  Layout layout = Layout::thread;
  int threads = kChainsPerBlock;  // in a block
  int blocks_per_chain = 1;       // that share a minibatch
  bool draws_ahead = false;
  u64 scratch_size = 0;  // numbers, as in AdvanceLaunch

  [[nodiscard]] const char* name() const;
  [[nodiscard]] u64 scratch_per_chain() const {
    return scratch_size * blocks_per_chain * (layout == Layout::batch ? threads : 1);
  }
  [[nodiscard]] u64 partial_sums_per_chain(const Shape& shape) const {
    return blocks_per_chain == 1 ? 0 : (blocks_per_chain + u64{1}) * partial_sum_size(shape);
  }
  [[nodiscard]] size_t blocks(size_t chains) const {
    return layout == Layout::thread ? (chains + threads - 1) / threads : chains;
  }
};

/// It depends on the study alone and not on the GPU, so that a resumed or shared run chooses alike.
/// `forced` is "auto" or a layout's name.
KernelChoice choose_kernel(const Group& group, const Shape& shape, const std::string& forced);

DrawnLayout drawn_layout_of(const Group& group, const Shape& shape);

/// Whether to draw ahead for these chains, which have so many replicates among them and so much
/// room for it. That changes no bit.
bool should_draw_ahead(const Group& group, const Shape& shape, const std::string& forced,
                       u64 chains, u64 replicates, double bytes);

/// Each defines a kernel named `run`, with all that is known of the group as constants. One that
/// draws ahead also has `draw`.
std::string advance_source(const Group& group, const Shape& shape, const KernelChoice& choice);
std::string values_source(const Group& group, bool of_low_rank = false);
std::string score_source(const Group& group);

/// Throws RunError unless a cost that was compiled ahead of time has a kernel for this shape.
void require_precompiled(const Shape& shape);

/// The chosen kernel among those of a cost that was compiled ahead of time.
const void* precompiled_kernel(const CudaCost& kernels, const KernelChoice& choice,
                               bool single_precision);

}  // namespace freemessage::detail

// The samplers. A sampler says which W belongs to which step, as a pure function of a SamplePlace,
// so it has no state. Each of its words is uniform, and different replicates are independent.
// Besides what parts.hpp asks, it has:
//
//   words(place, purpose, block)   four of the sample's words; normals and uniforms come from them
//   row(place, n, rows)            the index of the sample's n-th data row
#pragma once

#include "freemessage/detail/samplers/even.hpp"
#include "freemessage/detail/samplers/independent.hpp"

namespace freemessage::detail {

using AllSamplers = PartsOf<Sampler>;

/// Whether the CPU can draw one chain's samples across its lanes. Any other sampler leaves a lone
/// chain in one lane.
FM_DEVICE constexpr bool takes_slots_in_lanes(Sampler sampler) {
  return sampler == Independent::kId || sampler == Even::kId;
}

}  // namespace freemessage::detail

// What a plan decides for a chain with many variables.
#pragma once

#include "plan/setup.hpp"

namespace freemessage::detail {

inline bool is_wide(const Group& group) { return group.search != nullptr && group.search->is_wide; }

/// Scoring runs in f64 and without bundles, where an evaluation may take six times as long as in a
/// wide search. So it gets this many times fewer samples.
constexpr u64 kWideDiscount = 16;

/// Reads solver.rank, or chooses it.
void plan_rank(Setup& setup, Group& group);

/// Gives the group's cost the entries of kernels/cpu/wide_cost.hpp that its run needs or repays.
void compile_wide_entries(const Group& group, const Announcer& announce);

}  // namespace freemessage::detail

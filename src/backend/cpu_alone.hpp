// Evaluations one at a time, for a cost with so many variables that a copy of x for each lane would
// leave the cache and fill the memory. See WideCost::alone.
#pragma once

#include "backend/backend.hpp"

namespace freemessage::detail {

template <class T>
void evaluate_alone(const Demands& demands, const Demand& demand, const CpuContext& context,
                    const Isa& isa, int threads);

/// The same scores as the lanes give.
void score_alone(const Request& request, const CpuContext& context, int threads);

}  // namespace freemessage::detail

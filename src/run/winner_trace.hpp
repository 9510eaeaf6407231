#pragma once

#include "results/record.hpp"
#include "run/driver.hpp"

namespace freemessage::detail {

/// A large sweep traces only some of its configurations. If the winner is not among them, this runs
/// its first replicates again, which gives the same iterates, and adds their traces to the record.
/// A function or a program is not called again. If it throws, the record is as it was.
void trace_winner(const Plan& plan, Evaluator& evaluator, const Options& options,
                  RunRecord& record);

}  // namespace freemessage::detail

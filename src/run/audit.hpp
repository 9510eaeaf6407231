// Gathers evidence on whether an answer can be trusted, for each configuration's first replicates.
// stats/diagnosis.hpp draws the conclusions. The Findings are:
//
//   kReplayGap       the largest change of a cost when it is evaluated again on the same sample
//   kFlat            1 if no probe of the method's own radius changed any cost
//   kGain            how much lower the objective surely is at the best point found near the
//                    answer: its last iterate, or the end of a short run of `auto`
//   kGainDeviation   the cost's deviation there
//   kUnbounded       1 if the objective never rises on the line from the start through that point
//   kRareShare       how much a far larger sample doubts the score, in deviations of the cost
#pragma once

#include "results/ledger.hpp"
#include "run/driver.hpp"

namespace freemessage::detail {

/// The chains are of one group, and scored. What is found for one does not depend on the others.
void audit(const Plan& plan, Driver& driver, Ledger& ledger, const std::vector<ChainId>& chains);

}  // namespace freemessage::detail

// The risk measures. A risk turns the distribution of the cost F into the objective phi. Its
// gradient is the mean of a sample's gradient times that sample's importance, which depends on a
// few trackers of the distribution. Besides what parts.hpp asks, a risk has:
//
//   observe(chain, cost)           the Sums that one sample adds: what the trackers follow
//   importance(chain, observed)    how much that sample's gradient counts; its mean is 1
//   track(chain, sums, share, beta, gamma)
//                                  moves the trackers towards `sums` times `share`: those of
//                                  location at the rate beta, and the rest at gamma
//   tally(shape, settings, excess) what scoring averages over the samples, from F - E F
//   conclude(shape, settings, tallied, score)
//                                  sets score.objective from that average and the score's moments
//   report(chain, note)            calls `note(name, value)` for the trackers that results show
#pragma once

#include "freemessage/detail/risks/semideviation.hpp"

namespace freemessage::detail {
using AllRisks = PartsOf<Risk>;
}

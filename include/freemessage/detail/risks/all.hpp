// The risk measures. A risk turns the distribution of the cost F into the objective phi. Its
// gradient is the mean of a sample's gradient times that sample's importance, which depends on a
// few trackers of the distribution. Besides what parts.hpp asks, a risk has:
//
//   observe(chain, cost)           the Sums that one sample adds: what the trackers follow
//   importance(chain, observed)    how much that sample's gradient counts; its mean is 1
//   track(chain, sums, share, beta, gamma)
//                                  moves the trackers towards `sums` times `share`: those of
//                                  location at the rate beta, and the rest at gamma
//   expected(chain)                the Sums of a sample that would leave the trackers as they are
//   tail(shape, settings, costs, cost)
//                                  the Tail that scoring averages over the samples
//   conclude(shape, settings, costs, tail, score)
//                                  sets score.objective from that average, and returns its
//                                  Sensitivity
//   kHasLevel, level(settings)     whether scoring must first find a quantile, and which
//   report(chain, note)            calls `note(name, value)` for the trackers that results show
#pragma once

#include "freemessage/detail/risks/cvar.hpp"
#include "freemessage/detail/risks/deviation.hpp"
#include "freemessage/detail/risks/entropic.hpp"
#include "freemessage/detail/risks/semideviation.hpp"

namespace freemessage::detail {
using AllRisks = PartsOf<Risk>;
}

// The schedules. A schedule keeps the Rates of a method that descends (descent.hpp): how long each
// step is, and how wide each probe. Besides what parts.hpp asks, it has three moments in a step:
//
//   begin(chain, step)    before the evaluations. It may run twice, so it must be idempotent.
//   adjust(chain, step)   when chain.gradient holds the minibatch's sum of G, before x moves
//   end(chain, step)      after x has moved
//
// and report(chain, note), which calls `note(name, value)` for each rate that it chose by itself.
#pragma once

#include "freemessage/detail/schedules/automatic.hpp"
#include "freemessage/detail/schedules/constant.hpp"
#include "freemessage/detail/schedules/decaying.hpp"

namespace freemessage::detail {
using AllSchedules = PartsOf<Schedule>;
}

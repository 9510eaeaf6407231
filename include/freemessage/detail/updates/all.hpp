// The updates: how the quasigradient G moves x. Besides what parts.hpp asks, an update has:
//
//   propose(chain, step)   takes the minibatch's sum of G from chain.gradient, and leaves the next
//                          point there, before it is projected
//
// Most do that by a rule: see rule.hpp.
#pragma once

#include "freemessage/detail/updates/adam.hpp"
#include "freemessage/detail/updates/clipped.hpp"
#include "freemessage/detail/updates/momentum.hpp"
#include "freemessage/detail/updates/own.hpp"
#include "freemessage/detail/updates/plain.hpp"
#include "freemessage/detail/updates/tally.hpp"

namespace freemessage::detail {
using AllUpdates = PartsOf<Update>;
}

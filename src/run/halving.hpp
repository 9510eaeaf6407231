// Successive halving over replicates. Every chain that runs is run to its end, so its bits are
// those of the full sweep, and a setting that starts slowly is not mistaken for a bad one.
#pragma once

#include "results/ledger.hpp"

namespace freemessage::detail {

/// The number of replicates that have run by the end of each round.
std::vector<u64> plan_rounds(const Manifest& manifest);

/// Judges each objective's configurations on their first `replicates`, and marks the remaining
/// chains of the losers as dropped. Returns how many configurations it dropped. It reads nothing
/// from later rounds, so a resumed run decides as the first one did.
size_t drop_losers(const Manifest& manifest, Ledger& ledger, u64 replicates);

}  // namespace freemessage::detail

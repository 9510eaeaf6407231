// What the common scoring sample's own noise adds to differences between chains. It is measured on
// the inspected replicates, from how their Scores' blocks disagree. NaN if none has a result.
#pragma once

#include "results/ledger.hpp"

namespace freemessage::detail {

/// The deviation across replicates that scoring alone would cause.
double scoring_spread(const Ledger& ledger, u32 config);

/// Half the 95% interval that scoring leaves on the difference of two configurations' means.
double scoring_margin(const Manifest& manifest, const Ledger& ledger, u32 worse, u32 better);

}  // namespace freemessage::detail

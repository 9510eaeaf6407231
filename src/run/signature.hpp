#pragma once

#include "freemessage/run.hpp"
#include "plan/plan.hpp"

namespace freemessage::detail {

/// A cost that is compiled into the caller has no source to hash. So its manifest gets a hash of
/// what it returns at the start and near it, unless that does not repeat.
void sign_compiled_costs(Plan& plan, const Options& options);

}  // namespace freemessage::detail

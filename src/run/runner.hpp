#pragma once

#include "run/directory.hpp"

namespace freemessage::detail {

/// Runs the chains of `record` that have no result yet, and marks it complete. With a directory, it
/// saves a checkpoint at the start, at intervals, at the end, and before it throws.
void complete_run(const Plan& plan, Backend& backend, const Options& options, RunRecord& record,
                  const RunDirectory* directory);

}  // namespace freemessage::detail

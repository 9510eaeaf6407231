#pragma once

#include <filesystem>

namespace freemessage::cli {

/// Checks known answers and every back end, and prints what a report of a fault needs. A `report`
/// that is not empty gets the same as JSON. Returns 1 if a check failed, or if a GPU was required
/// and none is usable.
int selftest(bool requires_gpu, const std::filesystem::path& report);

}  // namespace freemessage::cli

#pragma once

namespace freemessage::cli {

/// Prints a report fit for a bug report, and returns 0 if every check passed.
int selftest();

}  // namespace freemessage::cli

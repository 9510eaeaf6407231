#pragma once

#include <atomic>
#include <filesystem>

namespace freemessage::cli {

/// Makes SIGINT and SIGTERM set the flag that it returns. A run that is stepping sees the flag and
/// saves a checkpoint; one that is reading, compiling or writing is ended half a second later. A
/// second Ctrl-C ends the program at once.
const std::atomic<int>* watch_signals(const std::filesystem::path& directory);

/// Prints how to go on, and returns the exit code.
int report_interruption();

}  // namespace freemessage::cli

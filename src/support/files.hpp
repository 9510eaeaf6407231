#pragma once

#include <fstream>

#include "support/common.hpp"

namespace freemessage::detail {

/// Throws InputError, which calls the file `what`, unless it is a regular file that can be read.
std::ifstream open_input(const fs::path& path, std::string_view what);

/// A whole file of at most `limit` bytes.
std::string read_file(const fs::path& path, std::string_view what, u64 limit);

/// A name beside `path` that no other process or thread is using.
fs::path temporary_beside(const fs::path& path);

/// Flushes `temporary` to the disk and renames it to `path`.
void publish(const fs::path& temporary, const fs::path& path);

/// After a crash or a RunError, `path` is either as it was or complete.
void write_atomically(const fs::path& path, const std::function<void(std::ostream&)>& write);
void write_atomically(const fs::path& path, std::string_view content);

}  // namespace freemessage::detail

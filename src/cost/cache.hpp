// The user's cache of compiled costs and kernels. Entries are named by a hash of all that went into
// them and appear by rename, so concurrent runs need no lock. They are loaded as code, so nothing
// that another user could have written is ever read.
#pragma once

#include "support/common.hpp"

namespace freemessage::detail {

/// $FREEMESSAGE_CACHE, or freemessage under $XDG_CACHE_HOME or ~/.cache. Throws RunError unless it
/// is the user's own and closed to other writers.
fs::path cache_directory();

/// An entry's content, if it exists, is whole, is the user's own, and is closed to other writers.
/// Each entry ends with a checksum, which the loader of a library does not mind.
std::optional<std::string> read_from_cache(const fs::path& entry);

/// Moves a file that was made in a Workshop into the cache.
void move_to_cache(const fs::path& made, const fs::path& entry);
void write_to_cache(const fs::path& entry, std::string_view content);

/// A private directory in the cache, which is removed with its contents.
class Workshop {
 public:
  Workshop();
  Workshop(const Workshop&) = delete;
  Workshop& operator=(const Workshop&) = delete;
  ~Workshop();

  std::string operator/(const char* file) const { return (path_ / file).string(); }

 private:
  fs::path path_;
};

/// A hash of the headers that costs are compiled against.
const std::string& headers_hash();

/// An include directory with those headers.
fs::path unpack_headers();

}  // namespace freemessage::detail

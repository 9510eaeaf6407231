// The user's cache of compiled costs and kernels. Entries are named by a hash of all that went into
// them and appear by rename, so concurrent runs need no lock.
#pragma once

#include "support/common.hpp"

namespace freemessage::detail {

/// $FREEMESSAGE_CACHE, or freemessage under $XDG_CACHE_HOME or ~/.cache. Since its files are loaded
/// as code, it must be the user's own and closed to other writers.
fs::path cache_directory();

/// A hash of the headers that costs are compiled against.
const std::string& headers_hash();

/// An include directory with those headers.
fs::path unpack_headers();

}  // namespace freemessage::detail

// Files of the source tree that the library carries, so that it works wherever it is installed.
#pragma once

#include <span>
#include <string_view>

namespace freemessage::detail {

struct EmbeddedFile {
  const char* name;  // as it is included
  const char* text;
};

/// The headers that a cost is compiled against at run time.
std::span<const EmbeddedFile> embedded_headers();

/// examples/paper/demo.toml
std::string_view embedded_demo();

}  // namespace freemessage::detail

#pragma once

#include "study/settings.hpp"

namespace freemessage::detail {

/// The coordinates that problem.layout gives. There are none without that key.
struct ArrayLayout {
  size_t size = 0;
  /// "w[2,2]" has w[0][0], w[0][1], w[1][0] and w[1][1]. Those of a large point are incomplete.
  std::vector<std::string> names;
};

ArrayLayout read_layout(ConfigView& view);

}  // namespace freemessage::detail

#pragma once

#include "study/settings.hpp"

namespace freemessage::detail {

/// The coordinates that problem.layout gives: "w[2,2]" has w[0][0], w[0][1], w[1][0] and w[1][1].
/// There are none without that key.
std::vector<std::string> names_in_layout(ConfigView& view);

}  // namespace freemessage::detail

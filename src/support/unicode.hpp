#pragma once

#include "support/common.hpp"

namespace freemessage::detail {

/// UTF-8 in Unicode's Normalization Form C, in which text that looks alike is spelt alike: an e and
/// a combining accent become one letter. Text that is not UTF-8 stays as it is.
std::string composed(std::string text);

}  // namespace freemessage::detail

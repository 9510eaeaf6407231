#pragma once

#include "support/common.hpp"

namespace freemessage::detail {

constexpr u64 kLargestProgramLog = 8 << 20;

/// Appends to a program's log. One that passes kLargestProgramLog keeps its beginning and its end.
void append_to_log(const fs::path& log, std::string_view text);

}  // namespace freemessage::detail

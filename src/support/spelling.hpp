// Numbers as text, for files that hold millions of them.
#pragma once

#include <cstddef>

namespace freemessage::detail {

/// The bytes that `spell` may write to. The text itself is shorter.
constexpr std::size_t kSpellingRoom = 40;

/// Writes the shortest text that reads back as `value`, and returns its end. It is the text that
/// std::to_chars gives, but comes several times as fast for everyday sizes.
char* spell(double value, char* out);

}  // namespace freemessage::detail

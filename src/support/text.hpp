#pragma once

#include "support/common.hpp"

namespace freemessage::detail {

/// Without spaces, tabs, line ends and no-break spaces at either end.
std::string_view trim(std::string_view text);

/// Lower case, for ASCII and Latin-1 letters in UTF-8.
std::string fold_case(std::string_view text);

/// The trimmed pieces between separators. Empty text has none.
std::vector<std::string> split(std::string_view text, char separator);

std::string join(std::span<const std::string> pieces, std::string_view separator);

/// `; did you mean "x"?` for the closest candidate, or nothing when none is close.
std::string suggestion(std::string_view word, const std::vector<std::string>& candidates);

/// The first few items, separated by commas, and how many more there are.
std::string abridge(const std::vector<std::string>& items, size_t most = 12);

/// At most `most` bytes, cut between characters.
std::string shorten(std::string_view text, size_t most = 40);

/// "1 chain", "1,024 chains"
std::string counted(u64 count, std::string_view noun);

/// Quoted for a POSIX shell, if it needs to be.
std::string shell_quote(const std::string& word);

}  // namespace freemessage::detail

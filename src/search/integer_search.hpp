// A local search among the integer points near a problem's start, which need not be one itself.
#pragma once

#include "search/search.hpp"

namespace freemessage::detail::search {

/// `relaxed` is the report of the search that found the start, and `fallback` an integer point that
/// the answer should be no worse than.
std::unique_ptr<Search> make_integer_search(const Problem& problem, const Report& relaxed,
                                            Vector fallback);

}  // namespace freemessage::detail::search

#pragma once

#include "search/search.hpp"

namespace freemessage::detail::search {

/// `auto` for many variables, in a box at most. Its memory and its own work grow as d.
std::unique_ptr<Search> make_directions(const Problem& problem);

}  // namespace freemessage::detail::search

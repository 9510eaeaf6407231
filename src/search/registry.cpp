#include "search/search.hpp"

namespace freemessage::detail::search {

std::vector<SearchKind>& registry() {
  static std::vector<SearchKind> kinds{};
  return kinds;
}

const SearchKind* find_search(std::string_view name) {
  const auto found = std::ranges::find(registry(), name, &SearchKind::name);
  return found == registry().end() ? nullptr : &*found;
}

}  // namespace freemessage::detail::search

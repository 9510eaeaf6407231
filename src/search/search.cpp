#include "search/search.hpp"

namespace freemessage::detail::search {

void Report::state(Archive& archive) {
  double verdict = converged ? (*converged ? 1 : 0) : kNaN;
  archive("converged", verdict);
  converged = std::isnan(verdict) ? std::nullopt : std::optional(verdict > 0);
  archive("last", last);
  archive("multipliers", multipliers);
  archive("findings", findings);
  archive("is_exact", is_exact);
}

}  // namespace freemessage::detail::search

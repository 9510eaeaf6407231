#include "search/auto.hpp"
#include "search/directions.hpp"

namespace freemessage::detail::search {
namespace {

/// `auto`, or the stage of that name alone.
SearchKind staged(const std::string& name) {
  return {.name = name,
          .make = [only = name == "auto" ? "" : name](
                      const Problem& problem) { return make_auto(problem, only); },
          .most_dimensions = kMostStagedDimensions,
          .takes_integers = true,
          .takes_constraints = true,
          .rules = {"trust-region", "cma-es", "stochastic-newton", "middle", "scaling", "races",
                    "backtracking", "mean-first", "pooled-risk", "one-sided-probes", "wide-probes",
                    "bold-steps", "survey"}};
}

}  // namespace

std::vector<SearchKind>& registry() {
  static std::vector<SearchKind> kinds{
      staged("auto"),
      staged("trust-region"),
      staged("cma-es"),
      staged("stochastic-newton"),
      {.name = "directions",
       .make = make_directions,
       .version = 100,  // never that of `auto`, under whose name it also runs
       .is_wide = true,
       .rules = {"careful-steps", "bold-steps", "drift", "races", "mean-first", "screening"}},
  };
  return kinds;
}

const SearchKind* find_search(std::string_view name) {
  const auto found = std::ranges::find(registry(), name, &SearchKind::name);
  return found == registry().end() ? nullptr : &*found;
}

}  // namespace freemessage::detail::search

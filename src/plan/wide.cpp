#include "plan/wide.hpp"

namespace freemessage::detail {

void plan_rank(Setup& setup, Group& group) {
  // A pair's direction is drawn twice, and a normal takes as long as about 30 operations of a cost.
  constexpr double kOperationsForANormal = 30;
  const CostFacts& facts = group.problem->cost.facts;
  const int d = group.shape.dimension;
  const auto shrinks = [&](int rank, int times) {
    return facts.matrices.count > 0 && times * facts.matrices.numbers_in_probe(d, rank) <= d;
  };
  const bool pays =
      !setup.is_bounded && shrinks(1, 4) && facts.operations < kOperationsForANormal * d;
  group.rank = static_cast<int>(setup.keys.integer("solver.rank", pays ? 1 : 0));
  if (group.rank == 0) return;
  if (facts.matrices.count == 0)
    setup.keys.refuse("solver.rank", "needs a traced cost that multiplies by matrices within x");
  if (setup.is_bounded)
    setup.keys.refuse("solver.rank", "takes no bounds, which would raise the rank");
  if (!shrinks(group.rank, 1))
    setup.keys.refuse("solver.rank", "is {}, which draws more than the full rank of 0", group.rank);
}

void compile_wide_entries(const Group& group, const Announcer& announce) {
  constexpr int kMostInLanes = 1 << 15;  // a copy for each lane then takes a megabyte or more
  const Cost& cost = group.problem->cost;
  if (!cost.jit) return;
  if (group.shape.dimension > kMostInLanes) {
    cost.jit->add_wide(WideEntry::alone, false, announce);
    if (is_wide(group)) cost.jit->add_wide(WideEntry::alone, group.single_precision, announce);
  } else if (is_wide(group)) {
    const double evaluations =
        static_cast<double>(group.chains) * static_cast<double>(group.budget);
    cost.jit->consider_bundles(group.single_precision, evaluations * cost.facts.operations,
                               announce);
  }
  if (group.rank > 0) cost.jit->add_wide(WideEntry::low_rank, group.single_precision, announce);
}

}  // namespace freemessage::detail

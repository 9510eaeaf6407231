#include "plan/search_problem.hpp"

#include "freemessage/detail/constraint.hpp"

namespace freemessage::detail {

search::Criterion criterion_of(const Plan& plan, u32 config, int k) {
  const Group& group = plan.group_of(config);
  const ConfigManifest& planned = plan.manifest.configs[config];
  search::Criterion criterion{group.shape, plan.configs[config].settings};
  criterion.output.sign = planned.sign();
  if (k < 0) return criterion;
  const StochasticConstraint<double> constraint =
      constraint_at(group.shape, group.geometry.data(), k);
  criterion.output = {static_cast<int>(constraint.output), constraint.is(Measure::probability),
                      constraint.above, constraint.sign};
  criterion.bound = constraint.sign * constraint.bound;
  // A mean is the deviation's risk with no weight on it.
  criterion.shape.risk = constraint.is(Measure::cvar) ? Cvar::kId : Deviation::kId;
  own<Deviation>(criterion.settings).c = 0;
  own<Cvar>(criterion.settings) = Cvar::settings_for(1, planned.constraints[k].level);
  return criterion;
}

search::Problem search_problem(const Plan& plan, u32 config, u32 replicate, search::Vector start,
                               u64 budget) {
  const Group& group = plan.group_of(config);
  search::Problem problem{{group.shape, group.geometry, plan.configs[config].settings},
                          criterion_of(plan, config, -1),
                          {},
                          std::move(start),
                          budget,
                          group.shape.seed,
                          replicate,
                          group.shape.on_nan};
  for (int k = 0; k < group.shape.constraints; ++k)
    problem.constraints.push_back(criterion_of(plan, config, k));
  if (group.problem->exact() && (group.search == nullptr || group.shape.sampler == Even::kId))
    problem.rows = group.problem->dataset.training.size();
  if (group.single_precision && !group.problem->cost.external)
    problem.rounding = std::numeric_limits<float>::epsilon();
  if (const std::vector<double>& frame = plan.configs[config].frame; !frame.empty())
    problem.frame = {group.shape.dimension, frame};
  const std::vector<Variable>& variables = group.problem->variables.declared;
  const auto has_range = [](const Variable& each) {
    return std::isfinite(each.upper - each.lower);
  };
  problem.is_tuning =
      group.problem->cost.is_slow && !plan.configs[config].is_warm &&
      std::ranges::count_if(variables, has_range) == group.shape.dimension &&
      std::ranges::any_of(variables, [](const Variable& each) { return each.log || each.integer; });
  for (const Variable& each : variables) {
    if (!each.choices.empty()) problem.choices.push_back(static_cast<int>(each.at));
    if (each.log && each.integer) problem.log_integers.push_back(static_cast<int>(each.at));
  }
  problem.without = group.without;
  problem.rank = group.rank;
  problem.is_cheap = !group.problem->cost.external;
  return problem;
}

}  // namespace freemessage::detail

#include "backend/fuser.hpp"

#include "freemessage/kernels/cpu/fusable.hpp"
#include "plan/tailoring.hpp"

namespace freemessage::detail {
namespace {

bool is_candidate(const Request& request, const Isa& isa) {
  constexpr double kLongCost = 2000;  // operations, beside which a call costs nothing
  const Group& group = *request.group;
  const Cost& cost = group.problem->cost;
  const Shape& shape = request.task.shape;
  if (!cost.source || !cost.facts.generic || cost.facts.operations >= kLongCost || isa.width == 1 ||
      shape.phase != Phase::solve || request.task.last <= end_of_other_rules(shape))
    return false;
  if (can_fuse(shape)) return cost.jit != nullptr;
  // A short run of a built-in cost leaves the compiler and the cache alone.
  constexpr double kLongRun = 5e7;
  return cost.jit || group.update || always_fuses() ||
         static_cast<double>(group.chains) * static_cast<double>(nominal_evaluations(group)) >
             kLongRun;
}

CompiledStep consider_step(const Group& group, const Isa& isa, double seconds) {
  constexpr int kMostUnrolled = 16;
  const Cost& cost = group.problem->cost;
  const Shape& shape = group.shape;
  if (can_fuse(shape)) {
    cost.jit->consider_fusing(group.single_precision, seconds);
    return nullptr;
  }
  Shape usual = shape;
  usual.update = PlainUpdate::kId, usual.update_states = 0;
  const std::string members =
      can_fuse(usual)
          ? update_members(shape)
          : fmt::format("  static constexpr int kDimension = {};\n",
                        shape.dimension <= kMostUnrolled ? shape.dimension : 0) +
                tailoring(shape, fmt::format("    shape.dimension = {};\n", shape.dimension));
  return tailored_step(*cost.source, cost.jit ? cost.jit->snapshot() : Snapshot(*cost.source, {}),
                       isa, {group.single_precision, can_fuse(usual), members, group.update.get()},
                       seconds);
}

}  // namespace

CompiledStep Fuser::step_for(const Request& request, const Isa& isa) {
  if (!is_candidate(request, isa)) return nullptr;
  const auto [entry, fresh] = accounts_.try_emplace(request.group);
  if (fresh) entry->second.step = consider_step(*request.group, isa, 0);
  return entry->second.step;
}

void Fuser::time(const Request& request, const Isa& isa, double seconds) {
  constexpr double kTellingSeconds = 0.1;  // shorter times are mostly start-up
  if (!is_candidate(request, isa)) return;
  const Group& group = *request.group;
  Account& account = accounts_[&group];
  if (account.step != nullptr || account.seconds >= kTellingSeconds) return;
  account.seconds += seconds;
  account.steps +=
      static_cast<double>(request.task.last - request.task.first) * request.chains.count;
  if (account.seconds < kTellingSeconds) return;
  const double all_steps = share_ * static_cast<double>(group.chains) *
                           static_cast<double>(group.shape.steps - end_of_other_rules(group.shape));
  account.step = consider_step(group, isa, account.seconds * all_steps / account.steps);
}

}  // namespace freemessage::detail

#include "run/rounding.hpp"

#include "plan/host_chain.hpp"
#include "support/host_random.hpp"

namespace freemessage::detail {

std::vector<std::string> check_rounding(const Plan& plan, Driver& driver) {
  constexpr u32 kSamples = 16;
  constexpr size_t kMostConfigs = 16;
  std::vector<std::string> warnings;
  const size_t count = std::min(kMostConfigs, plan.configs.size());
  for (size_t n = 0; n < count && warnings.empty(); ++n) {
    const auto index =
        static_cast<u32>(count == 1 ? 0 : n * (plan.configs.size() - 1) / (count - 1));
    const Group& group = plan.group_of(index);
    const Configuration& config = plan.configs[index];
    const MethodFacts method = method_facts(group.shape);
    if (method.uses_gradient || group.search != nullptr || group.problem->cost.external ||
        group.shape.steps == 0)
      continue;
    const double mu = config.settings.mu > 0 ? config.settings.mu
                                             : Automatic::kMuShare * config.settings.distance_guess;
    // The start and three probes around it, on the same samples and in f64.
    const HostRandom random(0, Phase::start);
    std::vector<double> base;
    double size = 0, difference = 0;
    driver.score(
        std::vector<ChainId>(4, {index, 0}), {.most = kSamples, .kept = kSamples},
        [&](size_t probe, std::span<double> out) {
          for (size_t i = 0; i < out.size(); ++i)
            out[i] = (*config.start)[i] +
                     (probe == 0 ? 0 : mu * random.normal(static_cast<u32>(probe), i));
          HostChain(group, group.shape).project(config.settings, out);
        },
        [&](size_t probe, const Scored& scored) {
          if (probe == 0) base.assign(scored.costs.begin(), scored.costs.end());
          for (size_t i = 0; i < base.size(); ++i) {
            size = std::max(size, std::abs(base[i]));
            difference = std::max(difference, std::abs(scored.costs[i] - base[i]));
          }
        });
    const double spacing = size * (group.single_precision ? 0x1p-23 : 0x1p-52);
    if (difference > 0 && difference < 4 * spacing) {
      warnings.push_back(
          fmt::format("warning: rounding swamps the differences: a probe changes the cost by about "
                      "{:.2g}, but costs near {:.2g} are {:.2g} apart in {}; {}subtract the "
                      "constant part of the cost, or raise solver.mu",
                      difference, size, spacing, group.single_precision ? "f32" : "f64",
                      group.single_precision ? "use run.precision = \"f64\", " : ""));
    }
  }
  return warnings;
}

}  // namespace freemessage::detail

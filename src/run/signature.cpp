#include "run/signature.hpp"

#include "plan/host_chain.hpp"
#include "run/driver.hpp"
#include "support/hash.hpp"
#include "support/host_random.hpp"

namespace freemessage::detail {
namespace {

std::string hash_costs(const Plan& plan, Driver& driver, u32 index) {
  constexpr u32 kSamples = 16;
  const Group& group = plan.group_of(index);
  const Configuration& config = plan.configs[index];
  const HostRandom random(0, Phase::start);
  Hasher hasher;
  driver.score(
      std::vector<ChainId>(8, {index, 0}),
      {.most = kSamples, .kept = kSamples, .samples = kSamples, .seed = 0},
      [&](size_t probe, std::span<double> out) {
        // No further than the first probes of any method go.
        const double radius = probe == 0 ? 0 : Automatic::kMuShare * config.settings.distance_guess;
        for (size_t i = 0; i < out.size(); ++i)
          out[i] = (*config.start)[i] + radius * random.normal(static_cast<u32>(probe), i);
        HostChain(group, group.shape).project(config.settings, out);
      },
      [&](size_t /*probe*/, const Scored& scored) {
        // The platforms' own exp and log differ in their last bits.
        for (const double cost : scored.costs)
          hasher.add(std::isnan(cost) ? "" : fmt::format("{:.7e}", cost));
      });
  return "values:" + hasher.hex();
}

}  // namespace

void sign_compiled_costs(Plan& plan, const Options& options) {
  std::set<u32> signed_problems;
  for (u32 config = 0; config < plan.configs.size(); ++config) {
    const u32 problem = plan.manifest.configs[config].problem;
    ProblemManifest& own = plan.manifest.problems[problem];
    if (own.cost != "compiled" || !own.cost_hash.empty() || !signed_problems.insert(problem).second)
      continue;
    Options unstoppable = options;
    unstoppable.stop = nullptr;
    const std::unique_ptr<Backend> cpu = make_cpu_backend(unstoppable);
    Evaluator evaluator(*cpu);
    Driver driver(plan, evaluator, [](double, double) {});
    if (std::string hash = hash_costs(plan, driver, config);
        hash == hash_costs(plan, driver, config))
      own.cost_hash = std::move(hash);
  }
}

}  // namespace freemessage::detail

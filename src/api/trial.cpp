#include "api/trial.hpp"

#include "backend/values.hpp"
#include "freemessage/detail/turn_source.hpp"
#include "freemessage/freemessage.hpp"
#include "plan/host_chain.hpp"
#include "run/directory.hpp"
#include "support/access.hpp"
#include "support/host_random.hpp"

namespace freemessage::detail {
namespace {

SampleDraws first_draws(auto source, int normals, int words) {
  SampleDraws draws;
  for (int n = 0; n < normals; ++n) draws.normals.push_back(source.normal().lane(0));
  for (int n = 0; n < words; ++n) draws.words.push_back(source.word().lane(0));
  return draws;
}

Trial try_once(const Plan& plan, Backend& cpu, u32 index, u32 number, double share) {
  const Configuration& config = plan.configs[index];
  Group group = plan.group_of(index);
  group.single_precision = false;
  const Problem& problem = *group.problem;

  Trial trial;
  trial.x = *config.start;
  const HostRandom random(0, Phase::start);
  const double spread = share * config.settings.distance_guess / std::sqrt(problem.dimension);
  for (int i = 0; i < problem.dimension; ++i) trial.x[i] += spread * random.normal(number, i);
  HostChain(group, group.shape).project(config.settings, trial.x);

  search::Batch batch{{}, number, 1, search::Vector(1 + group.outputs.size())};
  batch.points.append(trial.x);
  const Demand demand{index, 0, config.parameters.data(), &batch};
  cpu.evaluate({&group, Phase::design, {&demand, 1}, true});
  for (size_t k = 0; k < batch.values.size(); ++k)
    trial.outputs[k == 0 ? "cost" : group.outputs[k - 1]] = batch.values[k];
  for (size_t k = 0; k < config.parameters.size(); ++k)
    trial.parameters[problem.cost.parameters[k]] = config.parameters[k];

  const Shape shape = valuation_shape(group, Phase::design);
  const Key key(shape.seed);
  const SampleAddress<double> sample{shape.sampler,
                                     {&key, shape.phase, 0, 0, number, kSamplesInAStep, 0},
                                     problem.dataset.training.table<double>(),
                                     kAnyRow};
  const DrawCounts& counts = problem.draw_counts;
  trial.draws = first_draws(StreamSource<Lanes<double, 1>, SampleAddress<double>>(sample),
                            counts.normals, counts.words);
  for (int n = 0; n < counts.rows; ++n) trial.rows.push_back(sample.row(n));
  return trial;
}

}  // namespace

Trials try_cost(const Study& study, const Options& options, int count) {
  const Plan plan = make_plan(Access::document(study), select_isa(options.isa), options.on_note);
  std::vector<u32> configs;
  for (u32 index = 0; index < plan.configs.size(); ++index) {
    if (plan.manifest.configs[index].problem == 0) configs.push_back(index);
  }
  const std::unique_ptr<Backend> cpu = make_cpu_backend(options);
  const Rows& rows = plan.problems[0]->dataset.training;
  Trials trials{{}, {rows.values().begin(), rows.values().end()}, rows.columns()};
  for (int n = 0; n < count; ++n) {
    const double share = n / std::max(1.0, count - 1.0);
    const auto place = static_cast<size_t>(share * static_cast<double>(configs.size() - 1));
    trials.each.push_back(try_once(plan, *cpu, configs[place], n, 3 * share * share));
  }
  return trials;
}

SampleDraws turn_draws(u32 first, u32 second, int count) {
  return first_draws(TurnSource<Lanes<double, 1>>(first, second, {}), count, count);
}

std::optional<std::string> older_source(const fs::path& directory) {
  const RunRecord record = load_record(directory);
  const Json& source = record.manifest.resolved.find("problem.source");
  if (record.provenance.version == version() || !source.is_string()) return {};
  return source.text();
}

}  // namespace freemessage::detail

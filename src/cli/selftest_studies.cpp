#include "cli/selftest_studies.hpp"

#include "support/host_random.hpp"
#include "support/text.hpp"

namespace freemessage::cli {
namespace {

constexpr const char* kOwnCost = R"(
template <class Real> struct Cost {
  static constexpr int dimension = 2;
  FM_DEVICE Real operator()(const auto& x, auto& noise) const {
    const Real demand = fm::exp(0.5 * noise.normal()), price = 2 + noise.uniform();
    return x[0] - price * fm::min(x[0], demand) + fm::abs(x[1] - fm::log(price));
  }
};)";

constexpr const char* kNetwork =
#include "cli/selftest_network.inc"
    ;

void give_table(Study& study) {
  constexpr int kRows = 40;
  const std::vector<std::string> columns{"a", "b", "c", "d", "e", "y"};
  const detail::HostRandom random(0, detail::Phase::design);
  std::vector<double> values(kRows * columns.size());
  for (size_t n = 0; n < values.size(); ++n) values[n] = random.below(200, 0, n) / 100.0 - 1;
  study.set_data(columns, values).set("problem.cost", "lad").set("problem.target", "y");
}

Study short_study(const char* precision, int replicates) {
  Study study;
  study.set("run.precision", precision).set("run.replicates", replicates);
  study.set("trace.points", 0).set("score.samples", 32).set("score.audit", false);
  return study;
}

}  // namespace

Study paper_study(const char* precision, int steps, int replicates) {
  Study study = short_study(precision, replicates);
  return study.set("run.steps", steps).set("problem.cost", "paper-ridge").set("solver.gamma", 0.02);
}

Study GpuCase::study() const {
  const bool has_budget = std::string_view(keys).find("run.evaluations") != std::string_view::npos;
  Study made = source == paper ? paper_study("f64", 8, 2) : short_study("f64", 2);
  if (!has_budget) made.set("run.steps", 8);
  if (source == table) give_table(made);
  if (source == own_cost) made.set("problem.source", kOwnCost);
  if (source == network)
    made.set("problem.source", kNetwork).set("solver.start_spread", 0.3).set("score.samples", 4);
  for (const std::string& key : detail::split(keys, ' ')) made.assign(key);
  return made;
}

std::span<const GpuCase> gpu_cases() {
  using enum GpuCase::Source;
  using enum GpuCase::Twist;
  static constexpr GpuCase kCases[] = {
      {"the paper's step, f32", paper, "thread",
       "run.precision=f32 run.steps=50 run.replicates=37"},
      {"the paper's step, f64", paper, "thread", "run.steps=50 run.replicates=37"},
      {"traces", paper, "thread", "trace.points=4 run.replicates=5"},
      {"checkpoints", paper, "thread", "run.replicates=5", resumed},
      {"tiles in little memory", paper, "thread", "run.replicates=70", tiled},
      {"a sweep that shares its draws", paper, "thread", "sweep.risk.c=[0,1] run.replicates=3"},
      {"the fast generator, f32", paper, "auto", "run.generator=fast run.precision=f32"},
      {"message and sgd, even samples", paper, "thread",
       R"(sweep.solver.method=["message","sgd"] run.sampling=even)"},
      {"adaptive on a simplex", paper, "thread",
       "solver.method=adaptive domain.kind=simplex risk.measure=entropic"},
      {"a table, the automatic schedule", table, "thread", "solver.pilot=0.5"},
      // The table is pure noise, so from 0 a search would have nowhere to go.
      {"a search under CVaR", table, "thread",
       "solver.method=auto risk.measure=cvar solver.start=[1,1,1,1,1] run.steps=40"},
      {"a user's cost, with Adam", own_cost, "thread", "solver.alpha=0.01 solver.update=adam"},
      {"a block for a minibatch", paper, "batch", "solver.directions=64"},
      {"blocks for a minibatch", paper, "batch",
       "solver.directions=1024 run.replicates=1 run.steps=3"},
      {"a traced network, a wide chain", network, "dimension",
       "run.precision=f32 run.steps=3 solver.alpha=0.001"},
      {"blocks for a wide chain", network, "dimension",
       "run.precision=f32 run.steps=2 solver.alpha=0.001 solver.directions=8"},
      {"a wide search", network, "auto",
       R"(run.precision=f32 solver.method=auto run.evaluations=600 run.replicates=1 )"
       R"(solver.without=["races"] solver.rank=0)"},
      {"a wide search of low rank", network, "auto",
       R"(run.precision=f32 solver.method=auto run.evaluations=600 run.replicates=1 )"
       R"(solver.without=["races"] solver.rank=1)"},
      {"Thrust's sort and totals", paper, "thread",
       "sweep.risk.c=[0,1] run.replicates=4200 run.steps=0 score.samples=2 solver.start_spread=1",
       reduced}};
  return kCases;
}

}  // namespace freemessage::cli

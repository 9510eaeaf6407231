// What every search can count on, shown with the one in support/random_search.cpp.
#include <numbers>
#include <sstream>

#include "backend/backend.hpp"
#include "search/criterion.hpp"
#include "study/document.hpp"
#include "support/access.hpp"
#include "support/host_random.hpp"
#include "support/testing.hpp"

namespace freemessage::test {
namespace {

namespace search = detail::search;

const Assignments kRandomSearch{"solver.method=random-search", "problem.dimension=3", "risk.c=0",
                                "run.evaluations=9000", "run.replicates=3"};

void bowl_around_two(const Query& query, std::span<double> costs) {
  draw_normals(query.seeds, 0, costs);
  for (size_t n = 0; n < costs.size(); ++n) {
    for (const double x : query.points.subspan(3 * n, 3)) costs[n] += (x - 2) * (x - 2);
  }
}

TEST(NewSearch, GivesTheSameBitsOnEveryInstructionSetAndThreadCount) {
  for (const char* precision : {"run.precision=f32", "run.precision=f64"}) {
    const Study study = with({}, {"problem.cost=paper-ridge", "solver.method=random-search",
                                  "run.evaluations=30000", "run.replicates=3", precision});
    const Result usual = solve(study);
    EXPECT_LT(usual.chain(0, 0).objective,
              0.3 * summary_of(usual)["configurations"][0]["start_objective"].get<double>());
    for (const int threads : {1, 2, 5}) {
      Options options = on_cpu();
      options.threads = threads;
      options.isa = threads == 2 ? "scalar" : "auto";
      const Result other = solve(study, options);
      EXPECT_EQ(chains_of(other), chains_of(usual));
      EXPECT_EQ(traces_of(other), traces_of(usual));
    }
  }
}

TEST(NewSearch, GoesOnFromACheckpointWithTheSameBits) {
  Study study = with({}, kRandomSearch);
  const Result whole = solve(study.set_cost(bowl_around_two));
  EXPECT_THAT(whole.chain(0, 1).xavg, ::testing::Each(DoubleNear(2, 0.1)));

  const Scratch scratch;
  Options options = on_cpu();
  options.out = scratch / "out";
  int queries = 0;
  study.set_cost([&](const Query& query, std::span<double> costs) {
    if (++queries == 30) throw std::runtime_error("cut off");
    bowl_around_two(query, costs);
  });
  EXPECT_THROW(run(study, options), std::runtime_error);
  EXPECT_EQ(chains_of(resume(options.out, study, on_cpu())), chains_of(whole));
  EXPECT_LT(queries, 100) << "it began again";
}

TEST(NewSearch, IsAskedAndToldWithoutAThreadAndSavedAtAnyQuery) {
  const auto threads = [] {
    return std::distance(fs::directory_iterator("/proc/self/task"), fs::directory_iterator());
  };
  Study study = with({}, kRandomSearch);
  Options options = on_cpu();
  options.threads = 1;
  const auto before = threads();
  auto solver = std::make_unique<AskTell>(study, options);
  EXPECT_EQ(threads(), before);
  EXPECT_EQ(solver->ask().seeds.size(), 3 * 6 * 19) << "all the replicates ask at once";
  size_t told = 0;
  for (int query = 0; !solver->done(); ++query) {
    std::vector<double> costs(solver->ask().seeds.size());
    bowl_around_two(solver->ask(), costs);
    if (query % 9 == 0) solver = std::make_unique<AskTell>(study, options, solver->save());
    solver->tell(costs);
    told += costs.size();
  }
  EXPECT_EQ(chains_of(solver->result()), chains_of(solve(study.set_cost(bowl_around_two))));
  const std::vector<TableColumn> calls = solver->result().to_columns("evaluations");
  EXPECT_EQ(calls[2].name, "phase");
  EXPECT_EQ(std::get<std::vector<std::string>>(calls[2].cells).size(), told);
}

TEST(Tables, HaveTheColumnsOfTheirFiles) {
  const Result result = solve(paper({"run.steps=9", "run.replicates=2", "trace.points=3",
                                     R"(sweep.solver.method=["sgd", "message"])"}));
  for (const char* name : {"chains", "traces", "evaluations"}) {
    std::ostringstream text;
    result.write_csv(name, text);
    const std::vector<std::string> lines = detail::split(text.str(), '\n');
    const std::vector<TableColumn> columns = result.to_columns(name);
    for (size_t line = 0; line < lines.size() && !lines[line].empty(); ++line) {
      const std::vector<std::string> cells = detail::split(lines[line], ',');
      ASSERT_EQ(cells.size(), columns.size());
      for (size_t n = 0; n < cells.size() && line == 0; ++n) EXPECT_EQ(cells[n], columns[n].name);
      for (size_t n = 0; n < cells.size() && line > 0; ++n) {
        std::visit(
            [&]<class Cell>(const std::vector<Cell>& all) {
              if constexpr (std::is_arithmetic_v<Cell>)
                EXPECT_EQ(all.at(line - 1), std::stod(cells[n]));
              else
                EXPECT_EQ(all.at(line - 1), cells[n]);
            },
            columns[n].cells);
      }
    }
  }
  EXPECT_THAT(message_of([&] { (void)result.to_columns("chain"); }), HasSubstr("chains, traces"));
}

TEST(Evaluator, GivesAPointTheSameCostOnASampleHoweverItIsAsked) {
  for (const char* sampling : {"run.sampling=even", "run.sampling=independent"}) {
    for (const Study& base : {paper(), data_case(optima()[0])}) {
      const Study study = with(base, {"solver.method=random-search", sampling});
      const detail::Plan plan =
          detail::make_plan(detail::Access::document(study), detail::select_isa("auto"));
      const auto backend = detail::make_cpu_backend(on_cpu());
      const auto values = [&](const search::Matrix& points, detail::u64 first,
                              detail::u32 samples) {
        search::Batch batch{points, first, samples,
                            search::Vector(size_t{samples} * points.rows())};
        const detail::Demand demand{0, 5, plan.configs[0].parameters.data(), &batch};
        backend->evaluate({plan.groups.data(), detail::Phase::solve, {&demand, 1}});
        return batch;
      };
      search::Matrix points(37, plan.groups[0].shape.dimension);
      const detail::HostRandom random(1, detail::Phase::start);
      for (size_t n = 0; n < points.numbers().size(); ++n)
        points.numbers()[n] = random.normal(0, n);
      constexpr detail::u64 kFirst =
          detail::kSamplesInAStep - 21;  // so that the run spans two steps
      const search::Batch all = values(points, kFirst, 50);
      for (detail::u32 n = 0; n < 50; ++n) {
        const search::Batch one = values(points, kFirst + n, 1);
        for (int p = 0; p < 37; ++p) EXPECT_EQ(one.values_of(p, 0)[0], all.values_of(p, 0)[n]);
      }
      EXPECT_NE(all.values_of(0, 0)[0], all.values_of(0, 0)[1]);
    }
  }
}

TEST(Criterion, EstimatesEachRiskOfANormalWithItsErrorAndItsWeights) {
  constexpr int kSamples = 4000, kRepeats = 200;
  const double density = std::exp(-0.5 * 1.2815516 * 1.2815516) / std::sqrt(2 * std::numbers::pi);
  const std::map<std::string, double> truths{{"semideviation", std::sqrt(0.5)},
                                             {"deviation", 1},
                                             {"cvar", density / 0.1},
                                             {"entropic", 0.5}};
  const detail::HostRandom random(2, detail::Phase::start);
  for (const auto& [name, truth] : truths) {
    const Study study = with({}, {"problem.cost=paper-ridge", "solver.method=random-search",
                                  "risk.eta=0", "risk.level=0.9", "risk.measure=" + name});
    const detail::Plan plan =
        detail::make_plan(detail::Access::document(study), detail::select_isa("auto"));
    const search::Criterion risk{plan.groups[0].shape, plan.configs[0].settings};
    std::vector<double> values, errors, costs(kSamples);
    for (detail::u32 repeat = 0; repeat < kRepeats; ++repeat) {
      for (int n = 0; n < kSamples; ++n) costs[n] = random.normal(repeat, n);
      const search::Estimate estimate = risk.estimate(costs);
      values.push_back(estimate.value);
      errors.push_back(estimate.error);
    }
    const detail::Moments found = detail::moments_of(values);
    EXPECT_NEAR(found.mean, truth, 4 * found.deviation / std::sqrt(kRepeats)) << name;
    EXPECT_NEAR(detail::moments_of(errors).mean / found.deviation, 1, 0.15) << name;
    const search::Estimate last = risk.estimate(costs);
    EXPECT_NEAR(search::mean(last.weights) * kSamples, 1, 1e-9) << name;
    EXPECT_NEAR(risk.score(costs).objective, last.value, 1e-6) << name;
    for (int n = 0; n < 30; ++n) {
      std::vector<double> moved = costs;
      moved[n] += 1e-5;
      EXPECT_NEAR((risk.fit(moved).value - last.value) / 1e-5, last.weights[n], 1e-6) << name;
    }
  }
}

}  // namespace
}  // namespace freemessage::test

// A chain's bits depend on its study, seed and replicate alone, and a failure stays its own.
#include "cost/isa.hpp"
#include "support/testing.hpp"

namespace freemessage::test {
namespace {

std::vector<double> bits_of(const ChainResult& chain) {
  std::vector<double> values{chain.objective};
  values.insert(values.end(), chain.x.begin(), chain.x.end());
  values.insert(values.end(), chain.xavg.begin(), chain.xavg.end());
  return values;
}

std::vector<Study> varied_studies() {
  const Assignments sweep{"run.steps=300", "run.replicates=19", "score.samples=32",
                          "sweep.risk.p=[1, 1.5, 2]", R"(sweep.run.precision=["f32", "f64"])"};
  const std::string methods =
      R"(sweep.solver.method=["free-message", "message", "sgd", "adaptive", "auto"])";
  return {
      paper(sweep),
      with(paper(sweep), {methods, "run.generator=fast", "risk.p=2", "solver.schedule=auto",
                          "run.sampling=independent"}),
      with(paper(sweep),
           {"run.generator=fast", "solver.batch=3", "solver.directions=2", "risk.p=2"}),
      with(paper(sweep), {methods, "solver.schedule=auto", "risk.eta=0", "solver.start_spread=1"}),
      with(paper(sweep), {"domain.kind=ball", "solver.probes=inside", "risk.profile=softplus",
                          "solver.schedule=convex", "solver.batch=2", "solver.directions=3"}),
      with(data_case(optima()[0], sweep),
           {methods, "risk.c=1", R"(sweep.problem.cost=["ridge", "lad"])"}),
      with(data_case(optima()[10], sweep), {"domain.kind=simplex"}),
      with(data_case(optima()[10], sweep), {"run.generator=fast", "risk.p=2"}),  // two segments
      with(data_case(optima()[0], sweep),
           {methods, "run.sampling=even", R"(sweep.domain.kind=["ball", "simplex"])",
            "domain.radius=0.1"}),
      with(data_case(optima()[0], sweep),
           {R"(sweep.solver.method=["auto", "adaptive"])", "risk.c=1", "domain.total=1",
            "domain.upper=0.3", R"(sweep.risk.measure=["deviation", "cvar", "entropic"])",
            "risk.p=2"}),
      with(paper(sweep),
           {methods, "risk.p=2", "run.steps=60", "constraint.a.weights=[1, 1, 1, 1, 0, 0, 0]",
            "constraint.a.equals=0.1", "constraint.b.weights=[0, 0, 1, 2, 3, 0, 0]",
            "constraint.b.at_most=0", "domain.lower=-0.05"}),
      with(paper(sweep),
           {"solver.method=auto", "risk.p=2", "domain.integer=[1, 2]", "constraint.c.output=cost",
            "constraint.c.measure=cvar", "constraint.c.at_most=2"})};
}

TEST(Chain, IsTheSameOnEveryInstructionSetAndThreadCount) {
  for (const Study& study : varied_studies()) {
    Options options = on_cpu();
    options.isa = "scalar";
    options.threads = 1;
    const Result reference = solve(study, options);
    EXPECT_EQ(reference.failures(), 0);
    for (const detail::Isa& isa : detail::known_isas()) {
      options.isa = isa.name;
      options.threads += 2;
      if (isa.supported) {
        EXPECT_TRUE(chains_of(solve(study, options)) == chains_of(reference))
            << isa.name << ' ' << study.to_json();
      }
    }
  }
}

TEST(Chain, IsTheSameWhateverTheOtherReplicatesAndConfigurations) {
  const Result alone = solve(paper({"run.steps=200", "risk.c=0.5", "run.replicates=40"}));
  for (const size_t replicates : {1, 3, 9, 17, 33}) {
    const Result crowd = solve(
        paper({"run.steps=200", "sweep.risk.c={linear = [0, 1], count = 41}", "trace.points=7"})
            .set("run.replicates", replicates));
    for (size_t replicate = 0; replicate < replicates; ++replicate)
      ASSERT_EQ(bits_of(crowd.chain(20, replicate)), bits_of(alone.chain(0, replicate)));
  }
}

TEST(Chain, IsTheSameWhenItsMinibatchIsSpreadOverLanesAndThreads) {
  for (const auto& [batch, directions] :
       {std::pair(1, 37), std::pair(50, 1), std::pair(7, 21), std::pair(2, 6000)}) {
    std::vector<Study> studies{paper({"run.precision=f32"}), data_case(optima()[10]),
                               paper({"run.generator=fast"}), paper({"run.sampling=even"}),
                               data_case(optima()[0], {"run.sampling=even", "solver.on_nan=skip"})};
    for (const char* method : {"adaptive", "message", "sgd"}) {
      if (directions < 8) studies.push_back(data_case(optima()[0]).set("solver.method", method));
    }
    for (Study& study : studies) {
      study.set("run.steps", 3).set("solver.batch", batch).set("solver.directions", directions);
      // The scalar kernels have no lanes to spread over, on any number of threads.
      Options options = on_cpu();
      options.isa = "scalar";
      const Result one_by_one = solve(study.set("run.replicates", 1), options);
      options.isa = "auto";
      for (options.threads = 1; options.threads <= 7; options.threads += 2) {
        EXPECT_EQ(bits_of(solve(study, options).chain(0, 0)), bits_of(one_by_one.chain(0, 0)))
            << batch << ' ' << directions << ' ' << options.threads;
      }
    }
  }
}

TEST(Chain, SkipsAndCountsTheSameSamplesWhenItsEvenMinibatchIsSpread) {
  const Scratch scratch;
  // Three rows make a pack span several passes, and 40 normals outlast the even blocks.
  Study study =
      with({}, {"problem.dimension=2", "run.steps=5", "run.replicates=1", "solver.alpha=0.01",
                "run.sampling=even", "solver.on_nan=skip", "score.audit=false",
                R"(sweep.solver.method=["free-message", "adaptive", "message"])"});
  study.set("problem.data", scratch.write("t.csv", "a,b\n1,2\n3,5\n4,-1\n").string());
  study.set("problem.source", R"(template <class Real> struct Cost {
      Real operator()(const auto& x, auto& noise) const {
        Real sum = x.dot(noise.row());
        for (int i = 0; i < 40; ++i) sum += 0.1 * noise.normal();
        return sum * sum + fm::sqrt(noise.uniform() - 0.2);
      } };)");
  for (const auto& [batch, directions] :
       {std::pair(29, 3), std::pair(1100, 1), std::pair(9, 150)}) {
    study.set("solver.batch", batch).set("solver.directions", directions);
    Options options = on_cpu();
    options.threads = 3;
    const Json spread = summary_of(solve(study, options))["configurations"];
    options.isa = "scalar";
    EXPECT_EQ(spread, summary_of(solve(study, options))["configurations"]) << batch;
    EXPECT_NEAR(spread[2]["missing_share"], 0.2, 0.1);
  }
}

TEST(Chain, IsTheSameWhenItsPointsAreSpreadOverLanesAndThreads) {
  const Assignments lone{"solver.method=auto", "run.replicates=1", "run.steps=400",
                         "score.samples=8", "score.audit=false"};
  const auto example = [&](const char* study) {
    return with(Study::load(source_path("examples") / study / "study.toml"), lone);
  };
  for (const Study& study :
       {with(paper(lone), {"run.precision=f32", "problem.maximize=true", "run.generator=fast"}),
        with(paper(lone), {"constraint.a.weights=[1, 1, 1, 1, 0, 0, 0]", "constraint.a.at_most=0.1",
                           "run.sampling=independent"}),
        with(data_case(optima()[10], lone), {"domain.upper=0.3", "risk.measure=cvar"}),
        with(paper(lone), {"domain.kind=free", "solver.start=1e200", "solver.on_nan=stop"}),
        example("staffing"), with(example("queue"), {"problem.parameters.day=500"})}) {
    // With one step in a slice and no lanes, every point is evaluated by itself.
    Options plain = on_cpu(), options = on_cpu();
    plain.isa = "scalar";
    plain.on_step = [](const Step& /*step*/) {};
    const Result one_by_one = solve(study, plain);
    for (options.threads = 1; options.threads <= 3; options.threads += 2)
      EXPECT_TRUE(chains_of(solve(study, options)) == chains_of(one_by_one)) << study.to_json();
    if (one_by_one.failures() > 0) continue;
    options.threads = 2;
    EXPECT_EQ(bits_of(solve(with(study, {"run.replicates=3"}), options).chain(0, 0)),
              bits_of(one_by_one.chain(0, 0)));
  }
}

TEST(Chain, IsTheSameWithAStepThatIsTailoredToIt) {
  const Assignments small{"run.steps=40", "run.replicates=19", "score.samples=8",
                          "score.audit=false", "run.precision=f32"};
  for (const Study& study :
       {with(paper(small), {"domain.kind=simplex", "solver.batch=3", "solver.directions=2"}),
        with(data_case(optima()[0], small),
             {"solver.method=adaptive", "risk.measure=cvar", "domain.radius=0.1"}),
        with(data_case(optima()[0], small), {"solver.method=message", "run.sampling=even"})}) {
    const std::string usual = chains_of(solve(study));
    const Scratch cache;
    const Environment place("FREEMESSAGE_CACHE", (cache / "steps").string()),
        always("FREEMESSAGE_FUSE", "always");
    EXPECT_TRUE(chains_of(solve(study)) == usual) << study.to_json();
    EXPECT_FALSE(fs::is_empty(cache / "steps"));
  }
}

TEST(Chain, IsSharedByNoNeighbouringSeed) {
  const Result result =
      solve(paper({"run.steps=2", "run.replicates=500", "sweep.run.seed=[7, 8, 4294967303]"}));
  std::set<double> distinct;
  for (size_t i = 0; i < 1500; ++i) distinct.insert(result.chain(i / 500, i % 500).x[0]);
  EXPECT_EQ(distinct.size(), 1500);
}

TEST(Chain, IsUnchangedWhenANeighbourFails) {
  const Study study = paper({"domain.kind=free", "run.steps=100", "run.replicates=3"});
  const Result mixed = solve(with(study, {"sweep.solver.alpha=[1e30, 1e-4, 1e30]"}));
  const Result alone = solve(with(study, {"solver.alpha=1e-4"}));
  for (size_t replicate = 0; replicate < 3; ++replicate)
    EXPECT_EQ(bits_of(mixed.chain(1, replicate)), bits_of(alone.chain(0, replicate)));
  EXPECT_EQ(mixed.failures(), 6);
  EXPECT_EQ(mixed.best(), 1);
  EXPECT_EQ(mixed.chain(0, 0).status, "diverged at step 0");
  EXPECT_TRUE(summary_of(mixed)["configurations"][0]["objective"]["mean"].is_null());
}

TEST(Chain, SaysAtWhichStepAndWhyItFailed) {
  int queries = 0;
  Study study =
      with({}, {"problem.dimension=1", "run.steps=9", "run.replicates=3", "solver.alpha=0.1"});
  const Result result = solve(study.set_cost([&](const Query& query, std::span<double> costs) {
    std::copy(query.points.begin(), query.points.end(), costs.begin());
    if (queries == 2) costs[1] = detail::kNaN;  // the first chain's F(x, W2)
    if (queries++ == 5)
      costs[3] = -detail::kInfinity;  // the second chain's last probe: the first has left
  }));
  EXPECT_EQ(result.chain(0, 0).status, "non-finite cost at step 2");
  EXPECT_EQ(result.chain(0, 1).status, "non-finite cost at a probe at step 5");
  EXPECT_EQ(result.chain(0, 2).status, "ok");
}

TEST(Chain, RunsForAnyNumberOfStepsAndReplicates) {
  const Result result =
      solve(with({}, {"problem.cost=paper-ridge", "solver.start=30", "sweep.run.steps=[0, 1, 99]",
                      "sweep.run.replicates=[1, 17]"}));
  EXPECT_EQ(result.survivors(), 54);
  EXPECT_EQ(result.chain(1, 16).xavg[3], 20);
  EXPECT_LT(result.chain(5, 16).objective, result.chain(1, 16).objective);
}

TEST(Chain, KeepsAFixedCoordinateAndItsAverageDoesNotStall) {
  const Result fixed = solve(
      paper({"run.steps=999", "run.replicates=1", "domain.lower=[0.1, -9, -9, -9, -9, -9, -9]",
             "domain.upper=[0.1, 9, 9, 9, 9, 9, 9]"}));
  EXPECT_EQ(fixed.chain(0, 0).x[0], 0.1);
  EXPECT_EQ(fixed.chain(0, 0).xavg[0], 0.1);
  // A plain f32 sum of these million equal iterates is off by 1%.
  const Result still = solve(paper({"run.steps=2000000", "run.replicates=1", "run.precision=f32",
                                    "solver.start=0.1", "solver.alpha=1e-30"}));
  EXPECT_NEAR(still.chain(0, 0).xavg[0], 0.1, 1e-6);
}

TEST(Chain, SpendsItsBudgetWhateverTheMethodAndMinibatch) {
  size_t evaluations = 0;
  Study study = with(
      {}, {"problem.dimension=3", "run.evaluations=2400", "run.replicates=1", "score.samples=2",
           "sweep.solver.batch=[1, 6]", R"(sweep.solver.method=["free-message", "adaptive"])"});
  const Result result = solve(study.set_cost([&](const Query& /*query*/, std::span<double> costs) {
    evaluations += costs.size() > 2 ? costs.size() : 0;
    std::fill(costs.begin(), costs.end(), 1);
  }));
  EXPECT_EQ(evaluations, 4 * 2400);
  EXPECT_EQ(result.failures(), 0);
}

}  // namespace
}  // namespace freemessage::test

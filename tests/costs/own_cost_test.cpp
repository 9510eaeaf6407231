#include "freemessage/compile.hpp"
#include "support/testing.hpp"

namespace freemessage::test {
namespace {

Study from_source(const std::string& source, const Assignments& more = {}) {
  return with(with(Study().set("problem.source", source),
                   {"run.steps=2000", "run.replicates=3", "solver.method=adaptive"}),
              more);
}

/// A scalar cost of one coordinate.
std::string scalar_cost(const std::string& body) {
  return "struct Cost {\n  static constexpr int dimension = 1;\n  double operator()(const auto& x, "
         "auto& noise) const {\n" +
         body + "\n  }\n};";
}

template <class Real>
struct EveryNoise {
  static constexpr int dimension = 2;
  Real offset = 0;
  FM_PARAMETERS(offset)

  Real operator()(const auto& x, auto& noise) const {
    Real sum = noise.normal();
    for (int i = 0; i < 3; ++i) sum += noise.uniform();
    sum += noise.poisson(2);
    sum += noise.student_t(4);
    sum += noise.row()[0];
    sum += noise.lognormal(0, 0.1);
    sum += noise.row()[1];
    sum += noise.row()[0];
    return offset + x.squared_norm() + 100 * sum;
  }
};

struct EveryNoiseInScalars : EveryNoise<double> {};

Study with_every_noise(CompiledCost cost, const Assignments& more = {}) {
  Study study = with(
      {}, {"run.steps=300", "run.replicates=5", "solver.start=1", "solver.alpha=0.02", "risk.c=0"});
  return with(study.set_data({"a", "b"}, std::vector<double>{1, 5, 9, 2, 4, 7}).set_cost(cost),
              more);
}

TEST(OwnCost, SeesTheSameNoiseInBothEvaluationsOfADifference) {
  // Noise that did not cancel would be a hundred thousand times the signal.
  const Result result = solve(with_every_noise(compile<EveryNoise>()));
  EXPECT_NEAR(result.chain(0, 0).x[0], 0, 0.01);
  EXPECT_EQ(chains_of(solve(with_every_noise(compile<EveryNoiseInScalars>()))), chains_of(result));
}

template <int kCentre>
struct Vee {
  static constexpr int dimension = 1;
  double operator()(const auto& x, auto& noise) const {
    return fm::abs(x[0] - noise.normal(kCentre, 1));
  }
};

TEST(OwnCost, CompiledInIsKnownByItsValues) {
  const auto shard = [](CompiledCost cost, int index) {
    Options options = on_cpu();
    options.shard = index;
    options.shards = 2;
    return solve(with({}, {"run.steps=5", "run.replicates=2"}).set_cost(cost), options);
  };
  const Result first = shard(compile<Vee<1>>(), 0);
  EXPECT_EQ(merge({first, shard(compile<Vee<1>>(), 1)}).survivors(), 2);
  EXPECT_THAT(message_of([&] { merge({first, shard(compile<Vee<2>>(), 1)}); }), HasSubstr("cost"));
}

TEST(OwnCost, ItsParametersCanBeSwept) {
  const Result result = solve(with_every_noise(
      compile<EveryNoise>(), {"run.steps=0", "sweep.problem.parameters.offset=[0, 7]"}));
  EXPECT_NEAR(result.chain(1, 2).objective - result.chain(0, 2).objective, 7, 1e-9);
}

TEST(OwnCost, GetsItsGradientByForwardDifferentiation) {
  const Result result =
      solve(with_every_noise(compile<EveryNoise>(), {"solver.method=sgd", "run.steps=10"}));
  EXPECT_NEAR(result.chain(0, 0).x[1], std::pow(0.96, 10), 1e-14);
  EXPECT_THAT(message_of([] {
                solve(with_every_noise(compile<EveryNoiseInScalars>(), {"solver.method=message"}));
              }),
              HasSubstr("needs a gradient, but the cost has none"));
}

TEST(OwnCost, WithAHugeConstantInF32GetsAWarning) {
  const auto notes = [](const char* precision) {
    return notes_of(solve(
        with_every_noise(compile<EveryNoise>(), {"problem.parameters.offset=1e6", precision})));
  };
  EXPECT_THAT(notes("run.precision=f32"), HasSubstr("rounding swamps the differences"));
  EXPECT_THAT(notes("run.precision=f64"), Not(HasSubstr("rounding")));
}

TEST(OwnCost, UndefinedOutsideItsBoxNeedsProbesInside) {
  const Study study = from_source(scalar_cost("return fm::sqrt(x[0]) * (1 + noise.uniform());"),
                                  {"domain.lower=0", "domain.upper=2", "solver.start=1"});
  const Result outside = solve(study);
  EXPECT_EQ(outside.survivors(), 0);
  EXPECT_THAT(notes_of(outside), HasSubstr("probes = \"inside\""));
  EXPECT_NEAR(solve(with(study, {"solver.probes=inside"})).chain(0, 0).xavg[0], 0, 1e-3);
}

TEST(OwnCost, ASyntaxErrorPointsAtTheUsersLine) {
  const Scratch scratch;
  Study study;
  study.set("problem.cost", scratch.write("my cost.hpp", scalar_cost("return x[0] +;")).string());
  EXPECT_THAT(message_of([&] { solve(study); }), HasSubstr("my cost.hpp:4:"));
  EXPECT_THAT(message_of([] { solve(from_source("struct Price {};")); }),
              HasSubstr("must define a struct named Cost"));
}

TEST(OwnCost, AMissingCompilerIsNamed) {
  const Environment compiler("FREEMESSAGE_CXX", "no-such-compiler");
  EXPECT_THAT(message_of<RunError>([] { solve(from_source(scalar_cost("return 0;"))); }),
              HasSubstr("no-such-compiler was not found"));
}

struct ReadsTooFar {
  double operator()(const auto& x, auto& /*noise*/) const { return x[2]; }
};
template <class Real>
struct ReadsTooFarInLanes {
  Real operator()(const auto& x, auto& /*noise*/) const { return x[2]; }
};

TEST(OwnCost, AWrongDimensionIsNamed) {
  for (const CompiledCost cost : {compile<ReadsTooFar>(), compile<ReadsTooFarInLanes>()}) {
    EXPECT_THAT(message_of([&] { solve(Study().set_cost(cost).set("problem.dimension", 2)); }),
                HasSubstr("reads x[2], but the dimension is 2"));
    EXPECT_THAT(message_of([&] { solve(Study().set_cost(cost)); }),
                HasSubstr("problem.dimension must be given"));
  }
  EXPECT_THAT(
      message_of([] { solve(with_every_noise(compile<EveryNoise>(), {"problem.dimension=3"})); }),
      HasSubstr("is 3, but the dimension of compiled is 2"));
  EXPECT_THAT(message_of([] { solve(Study().set_cost(compile<EveryNoise>())); }),
              HasSubstr("the study has no problem.data"));
}

TEST(OwnCost, ThatThrowsEndsTheRunWithItsMessage) {
  const Study study = from_source(
      "#include <stdexcept>\n" +
          scalar_cost(R"(if (x[0] > 0.5) throw std::range_error("too far"); return -x[0];)"),
      {"run.replicates=64"});
  EXPECT_THAT(message_of<RunError>([&] { solve(study); }),
              HasSubstr("threw an exception: too far"));
}

struct Bowl {
  double operator()(const auto& x, auto& /*noise*/) const {
    return (x[0] - 1) * (x[0] - 1) + x[1] * x[1];
  }
};

TEST(AskTell, TakesTheSameStepsAsACompiledCost) {
  const Study study =
      with({}, {"solver.start=[0, 1]", "run.steps=50", "run.replicates=19", "score.samples=8",
                "solver.batch=2", R"(sweep.solver.method=["free-message", "adaptive"])"});
  AskTell solver(study, on_cpu());
  EXPECT_THAT(message_of([&] { solver.tell(std::vector<double>(3)); }),
              HasSubstr("expected 152 costs, one for each point, but got 3"));
  EXPECT_EQ(solver.result().chain(0, 0).status, "unfinished");
  const auto seeds =
      solver.ask().seeds;  // F(x, W1), F(x, W2) and their probes, for each sample pair
  EXPECT_TRUE(seeds[0] == seeds[2] && seeds[1] == seeds[3] && seeds[0] != seeds[1] &&
              seeds[0] != seeds[4]);
  while (!solver.done()) {
    const Query query = solver.ask();
    std::vector<double> costs(query.seeds.size());
    for (size_t i = 0; i < costs.size(); ++i) costs[i] = Bowl()(query.points.subspan(2 * i), i);
    solver.tell(costs);
  }
  EXPECT_EQ(chains_of(solver.result()), chains_of(solve(Study(study).set_cost(compile<Bowl>()))));
  EXPECT_THAT(message_of([&] { (void)solver.ask(); }), HasSubstr("the run is done"));
}

}  // namespace
}  // namespace freemessage::test

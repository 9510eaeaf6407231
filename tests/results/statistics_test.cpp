#include <random>

#include "support/testing.hpp"

namespace freemessage::test {
namespace {

TEST(Student, CriticalValuesMatchTheTables) {
  EXPECT_NEAR(detail::student_critical(0.05, 1), 12.7062, 1e-4);
  EXPECT_NEAR(detail::student_critical(0.05, 2), 4.3027, 1e-4);
  EXPECT_NEAR(detail::student_critical(0.05, 7), 2.3646, 1e-4);
  EXPECT_NEAR(detail::student_critical(0.001, 30), 3.6460, 1e-4);
  EXPECT_NEAR(detail::student_critical(0.05, 1'000'000), 1.96, 1e-3);
}

TEST(Intervals, CoverAKnownMean92To98PercentOfTheTime) {
  std::mt19937 engine(9);
  for (const size_t count : {4, 16, 64}) {
    for (const bool skewed : {false, true}) {
      detail::MeanIntervals intervals;
      int covered = 0;
      for (int trial = 0; trial < 1500; ++trial) {
        std::vector<double> values(count);
        for (double& value : values)
          value = skewed ? std::chi_squared_distribution(7.0)(engine)
                         : std::normal_distribution(7.0, 2.0)(engine);
        const detail::Interval interval = intervals.of(values, detail::moments_of(values));
        covered += interval.low <= 7 && 7 <= interval.high ? 1 : 0;
      }
      EXPECT_NEAR(covered / 1500.0, 0.95, 0.03) << count << ' ' << skewed;
    }
  }
}

TEST(Intervals, OfARunCoverTheTrueObjective) {
  // At x = 0 and c = 0 the objective is |truth|^2 / 8.
  const Json summary =
      summary_of(solve(paper({"risk.c=0", "run.steps=0", "run.replicates=16", "score.samples=64",
                              "sweep.score.seed={linear = [1, 600], count = 600}"})));
  double covered = 0;
  for (const Json& config : summary["configurations"])
    covered += config["objective"]["interval"][0] <= 1.47375 &&
                       config["objective"]["interval"][1] >= 1.47375
                   ? 1
                   : 0;
  EXPECT_NEAR(covered / 600, 0.95, 0.03);
}

TEST(Ranking, CallsIdenticalConfigurationsATieAndScoresTheWinnerAfresh) {
  const Result result = solve(
      paper({"run.steps=2000", "run.replicates=16", "sweep.solver.alpha=[1e-5, 1e-3, 1e-3]"}));
  const Json summary = summary_of(result);
  const Json& ranking = summary["rankings"][0];
  EXPECT_EQ(ranking["winner"], 1);
  EXPECT_EQ(ranking["ties"], Json::array({2}));
  EXPECT_EQ(summary["configurations"][0]["verdict"], "worse");
  const double first = summary["configurations"][1]["objective"]["mean"];
  EXPECT_NE(ranking["rescored"]["mean"], first);
  EXPECT_NEAR(ranking["rescored"]["mean"], first, 0.02);
  EXPECT_THAT(result.finding(), HasSubstr("it ties with alpha = 0.001"));
}

TEST(Ranking, NeverLetsAFailedConfigurationWin) {
  const Study study = paper({"domain.kind=free", "run.steps=50", "run.replicates=4"});
  EXPECT_EQ(solve(with(study, {"sweep.solver.alpha=[1e30, 1e-6]"})).best(), 1);
  EXPECT_EQ(solve(with(study, {"sweep.solver.alpha=[1e-6, 1e30]"})).best(), 0);
  EXPECT_EQ(solve(with(study, {"sweep.solver.alpha=[1e30, 1e31]"})).best(), std::nullopt);
}

TEST(Ranking, NeverComparesDifferentObjectives) {
  const Result result = solve(paper({"run.steps=3000", "run.replicates=8", "sweep.risk.c=[0, 1]",
                                     "sweep.solver.alpha=[1e-6, 1e-3]"}));
  const Json summary = summary_of(result);
  EXPECT_EQ(result.best(), std::nullopt);
  ASSERT_EQ(summary["frontier"].size(), 2);
  EXPECT_EQ(summary["frontier"][0]["config"], 1);
  EXPECT_EQ(summary["frontier"][1]["config"], 3);
}

TEST(Halving, PicksASettingThatTiesWithTheBestForAQuarterOfTheWork) {
  const Study study =
      data_case(optima()[2], {"run.evaluations=20000", "run.replicates=32", "run.precision=f32",
                              "sweep.solver.alpha={log = [1e-6, 1e-1], count = 256}"});
  const Result full = solve(study);
  const Result halved = solve(with(study, {"run.halving=true"}));
  const size_t pick = halved.best().value();
  EXPECT_THAT(summary_of(full)["configurations"][pick]["verdict"].get<std::string>(),
              testing::AnyOf("best", "tie"));
  EXPECT_LE(summary_of(halved)["evaluations"], summary_of(full)["evaluations"].get<double>() / 4);
  EXPECT_EQ(halved.chain(pick, 31).objective, full.chain(pick, 31).objective);
  EXPECT_EQ(halved.chain(0, 31).status, "dropped by halving");
  EXPECT_THAT(halved.finding(), HasSubstr("Halving dropped"));
}

}  // namespace
}  // namespace freemessage::test

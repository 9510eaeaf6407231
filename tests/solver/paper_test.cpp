// The paper's experiment. The optima are by quadrature, and the means and spreads from 1,024
// chains of an independent scalar program with another generator.
#include "support/testing.hpp"

namespace freemessage::test {
namespace {

void expect_the_papers_table(const Study& study) {
  constexpr double kMeans[] = {0.7146, 0.8032, 0.8581, 0.9011};
  constexpr double kDeviations[] = {0.0120, 0.0135, 0.0211, 0.0316};
  const Result result = solve(
      with(study, {"run.steps=300000", "run.replicates=1024", "sweep.risk.c=[0, 1, 2.5, 5]"}));
  for (size_t config = 0; config < 4; ++config) {
    const detail::Moments last = last_iterates(result, config, 6);
    EXPECT_EQ(last.count, 1024);
    EXPECT_NEAR(last.mean, kMeans[config], 0.003);
    EXPECT_NEAR(last.deviation, kDeviations[config], 0.15 * kDeviations[config]);
  }
}

TEST(LongPaper, MatchesTheYardsticksMeansAndSpreads) { expect_the_papers_table(paper()); }

TEST(LongPaper, MatchesThemWithTheFastGenerator) {
  expect_the_papers_table(paper({"run.generator=fast", "run.precision=f32"}));
}

TEST(LongPaper, MatchesThemWithTheCostInAUsersFile) {
  expect_the_papers_table(
      with(Study::load(source_path("examples/own-cost/study.toml")), {"run.precision=f32"}));
}

TEST(LongPaper, ItsThreeMethodsReachTheirOptimaAndLosses) {
  const Result result = solve(paper({"run.steps=300000", "run.replicates=64", "risk.c=2.5",
                                     R"(sweep.solver.method=["free-message", "message", "sgd"])"}));
  const Json configs = summary_of(result)["configurations"];
  const double expected[][3] = {
      {0.857436, 0.02995, 0.04236}, {0.857436, 0.02995, 0.04236}, {0.714286, 0.12031, 0.17014}};
  for (size_t i = 0; i < 3; ++i) {
    EXPECT_NEAR(configs[i]["xavg"]["mean"][6], expected[i][0], 0.003);
    EXPECT_NEAR(configs[i]["loss"]["mean"], expected[i][1], 0.02 * expected[i][1]);
    EXPECT_NEAR(configs[i]["loss"]["deviation"], expected[i][2], 0.02 * expected[i][2]);
  }
  EXPECT_GT(last_iterates(result, 0, 6).deviation, 2 * last_iterates(result, 1, 6).deviation);
}

TEST(LongPaper, ABatchOf16CutsTheSpreadFourfold) {
  const Result result = solve(paper(
      {"run.steps=60000", "run.replicates=96", "run.precision=f32", "sweep.solver.batch=[1, 16]"}));
  double ratio = 0;
  for (size_t i = 0; i < 7; ++i)
    ratio += last_iterates(result, 0, i).deviation / last_iterates(result, 1, i).deviation / 7;
  EXPECT_NEAR(ratio, 4, 0.5);
}

TEST(Score, GivesTheSemideviationsOfAStandardNormal) {
  Study study = with({}, {"problem.dimension=1", "run.steps=0", "run.replicates=4",
                          "score.samples=250000", "sweep.risk.p=[1, 2]"});
  study.set_cost(
      [](const Query& query, std::span<double> costs) { draw_normals(query.seeds, 0, costs); });
  const Json configs = summary_of(solve(study))["configurations"];
  EXPECT_NEAR(configs[0]["cost"]["semideviation"], 0.39894, 0.002);
  EXPECT_NEAR(configs[1]["cost"]["semideviation"], 0.70711, 0.003);
  EXPECT_NEAR(configs[1]["cost"]["q95"], 1.64485, 0.015);
}

TEST(Score, IsExactOverTheRows) {
  for (const Json& optimum : optima()) {
    Study study = data_case(optimum, {"run.steps=0", "run.replicates=1"});
    EXPECT_NEAR(solve(study).chain(0, 0).objective, optimum["phi_start"], 1e-12);
    study.set("solver.start", optimum["x_star"].get<std::vector<double>>());
    EXPECT_NEAR(solve(study).chain(0, 0).objective, optimum["phi_star"], 1e-11);
  }
}

TEST(Moreau, MeasuresTheEnvelopesGradientOfAQuadratic) {
  // With c = 0, phi = 0.175 |x - x*|^2 + constant, so the gradient is 0.35 |x - x*| / (1 + 0.35
  // lambda).
  const Json summary =
      summary_of(solve(paper({"risk.c=0", "run.steps=0", "run.replicates=16", "score.moreau=2"})));
  const double expected = 0.35 * (5.0 / 7) * std::sqrt(11.79) / 1.7;
  EXPECT_NEAR(summary["configurations"][0]["moreau"]["mean"], expected, 0.02 * expected);
}

}  // namespace
}  // namespace freemessage::test

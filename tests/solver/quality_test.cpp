// How close the methods come to known optima.
#include <random>

#include "support/testing.hpp"

namespace freemessage::test {
namespace {

TEST(LongQuality, AMillionStepsCloseTheGapToUnderOnePercent) {
  for (const Json& optimum : optima()) {
    EXPECT_LT(median_gap(solve(data_case(optimum, {"run.steps=1000000", "run.replicates=16",
                                                   "run.precision=f32"})),
                         0, optimum),
              0.01)
        << optimum.dump();
  }
}

TEST(LongQuality, UntunedMethodsKeepUpWithTheBestConstantStep) {
  double log_automatic = 0, log_adaptive = 0, cases = 0;
  for (const Json& optimum : optima()) {
    if (optimum["c"] != 1) continue;
    const Study study =
        data_case(optimum, {"run.evaluations=400000", "run.replicates=32", "run.precision=f32"});
    const Result tuned = solve(with(study, {"sweep.solver.alpha=[1e-5, 3e-5, 1e-4, 3e-4, 1e-3]"}));
    double best = 1e300;
    for (size_t config = 0; config < 5; ++config)
      best = std::min(best, median_gap(tuned, config, optimum));
    const Result untuned =
        solve(with(study, {R"(sweep.solver.method=["free-message", "adaptive"])"}));
    log_automatic += std::log(best / median_gap(untuned, 0, optimum));
    log_adaptive += std::log(best / median_gap(untuned, 1, optimum));
    EXPECT_LT(median_gap(untuned, 1, optimum), best);
    ++cases;
  }
  EXPECT_GT(std::exp(log_automatic / cases), 0.5);
  EXPECT_GT(std::exp(log_adaptive / cases), 6);
}

TEST(Quality, DoesNotDependOnTheCostsUnit) {
  const Study study =
      with({}, {"problem.dimension=2", "run.evaluations=20000", "run.replicates=16",
                "score.samples=16", R"(sweep.solver.method=["free-message", "adaptive"])"});
  const auto errors = [&](double scale) {
    Study scaled = study;
    scaled.set("risk.eta", 0.5 * scale)
        .set_cost([scale](const Query& query, std::span<double> costs) {
          draw_normals(query.seeds, 0, costs);
          for (size_t i = 0; i < costs.size(); ++i)
            costs[i] = scale * (std::pow(query.points[2 * i] - 1 - costs[i], 2) +
                                std::pow(query.points[2 * i + 1] + 2, 2));
        });
    const Result result = solve(scaled);
    std::vector<double> errors;  // by symmetry the optimum is (1, -2)
    for (size_t i = 0; i < 32; ++i) errors.push_back(result.chain(i / 16, i % 16).xavg[0] - 1);
    return errors;
  };
  const std::vector<double> plain = errors(1);
  EXPECT_THAT(plain, testing::Each(DoubleNear(0, 0.3)));
  // Differences over mu = 0.001 magnify a rounding error a millionfold in the course of a run.
  for (const double scale : {1e-4, 1e4})
    EXPECT_THAT(errors(scale), testing::Pointwise(DoubleNear(1e-6), plain));
}

TEST(Quality, UnstandardizedDataDoesNotDiverge) {
  const Study study =
      data_case(optima()[2], {"problem.standardize=false", "run.replicates=32",
                              R"(sweep.solver.method=["free-message", "adaptive"])"});
  const double start = solve(with(study, {"run.steps=0"})).chain(0, 0).objective;
  const Json summary = summary_of(solve(study));
  EXPECT_EQ(summary["failures"], 0);
  for (const Json& config : summary["configurations"])
    EXPECT_LT(config["objective"]["max"], start / 3);
}

TEST(Quality, APortfolioStaysOnTheSimplexAndFindsTheSafeMix) {
  // Equal means and symmetric returns make the optimum the least-variance mix: weights in
  // 1/variance.
  std::vector<double> returns;
  for (int signs = 0; signs < 8; ++signs) {
    for (int asset = 0; asset < 3; ++asset)
      returns.push_back(0.001 + ((signs >> asset & 1) == 0 ? -0.01 : 0.01) * (1 << asset));
  }
  Study study = with({}, {"problem.cost=portfolio", "run.replicates=16",
                          R"(sweep.solver.method=["free-message", "adaptive", "message"])",
                          R"(sweep.run.precision=["f64", "f32"])"});
  const Result result = solve(study.set_data({"a", "b", "c"}, returns));
  const Json configs = summary_of(result)["configurations"];
  for (size_t config = 0; config < 6; ++config) {
    for (size_t replicate = 0; replicate < 16; ++replicate) {
      const auto x = result.chain(config, replicate).x;
      EXPECT_NEAR(x[0] + x[1] + x[2], 1, config % 2 == 0 ? 1e-15 : 1e-6);
      EXPECT_GE(std::min({x[0], x[1], x[2]}), 0);
    }
    EXPECT_NEAR(configs[config]["xavg"]["mean"][0], 16.0 / 21, 0.02) << config;
  }
}

TEST(Quality, TenThousandCoordinatesWork) {
  constexpr int kColumns = 10'001;
  std::mt19937 engine(6);
  std::vector<std::string> names;
  std::vector<double> values(size_t{8} * kColumns);
  std::generate_n(std::back_inserter(names), kColumns,
                  [&] { return fmt::format("v{}", names.size()); });
  std::generate(values.begin(), values.end(), [&] { return std::normal_distribution()(engine); });
  Study study = with({}, {"problem.cost=ridge", "problem.target=v0", "risk.c=0", "run.replicates=1",
                          "solver.method=sgd", "solver.alpha=5e-5", "sweep.run.steps=[0, 300]"});
  const Result result = solve(study.set_data(names, values));
  EXPECT_LT(result.chain(1, 0).objective, 1e-4 * result.chain(0, 0).objective);
  EXPECT_TRUE(
      solve(with(study, {"solver.method=free-message", "solver.alpha=1e-9", "run.steps=20"}))
          .chain(0, 0)
          .ok);
}

}  // namespace
}  // namespace freemessage::test

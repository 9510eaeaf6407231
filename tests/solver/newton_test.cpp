// The parts of the stochastic Newton steps that have closed forms.
#include "plan/search_problem.hpp"
#include "search/averages.hpp"
#include "search/chart.hpp"
#include "study/document.hpp"
#include "support/access.hpp"
#include "support/host_random.hpp"
#include "support/testing.hpp"

namespace freemessage::test {
namespace {

namespace search = detail::search;

/// The mean squared error of the best average of normals about `drift(progress)`, over that of the
/// late average.
double error_beside_the_late_average(auto drift) {
  constexpr int kDimension = 10, kSteps = 200, kRepeats = 200;
  const detail::HostRandom random(3, detail::Phase::start);
  double best = 0, late = 0;
  for (detail::u32 repeat = 0; repeat < kRepeats; ++repeat) {
    search::Vector x(kDimension);
    search::Averages averages;
    for (int step = 1; step <= kSteps; ++step) {
      const double progress = static_cast<double>(step) / kSteps;
      for (int i = 0; i < kDimension; ++i)
        x[i] = drift(progress) + random.normal(repeat, step * kDimension + i);
      averages.add(x, progress, 1);
    }
    best += search::square(search::norm(averages.best(search::Matrix::identity(kDimension))));
    late += search::square(search::norm(averages.late()));
  }
  return best / late;
}

TEST(Averages, AreNearlyFlatOnceTheIteratesHaveSettled) {
  // Weights of t^p give (p + 1)^2 / (2 p + 1) times the variance of the plain mean.
  EXPECT_NEAR(error_beside_the_late_average([](double) { return 0; }), (9.0 / 8) / (9.0 / 5), 0.07);
}

TEST(Averages, StayLateWhileTheIteratesAreOnTheirWay) {
  // The flat mean alone would have eleven times the error.
  const auto drift = [](double progress) { return 10 * std::exp(-6 * progress); };
  EXPECT_NEAR(error_beside_the_late_average(drift), 1, 0.1);
}

search::Problem problem_with(const Assignments& keys) {
  const Study study = with(with({}, {"problem.cost=paper-ridge", "solver.method=auto"}), keys);
  const detail::Plan plan =
      detail::make_plan(detail::Access::document(study), detail::select_isa("auto"));
  const int d = plan.groups[0].shape.dimension;
  return detail::search_problem(plan, 0, 0, search::Vector(d, 1.0 / d), 1000);
}

TEST(Chart, BringsAPointBackFromBeyondAMirrorWithoutMovingIt) {
  const search::Problem problem = problem_with({"domain.kind=simplex"});
  const search::Chart chart(problem.region, problem.start, problem.start);
  const detail::HostRandom random(4, detail::Phase::start);
  int brought_clear = 0;
  for (detail::u32 repeat = 0; repeat < 200; ++repeat) {
    search::Vector u(chart.dimension());
    for (int i = 0; i < chart.dimension(); ++i) u[i] = 1.5 * random.normal(repeat, i);
    const search::Vector x = chart.place(u);
    const bool was_near = chart.is_near_a_mirror(u);
    search::Matrix frame = search::Matrix::identity(chart.dimension());
    chart.bring_back(u, frame);
    EXPECT_LT(search::distance(chart.place(u), x), 1e-9);
    brought_clear += was_near && !chart.is_near_a_mirror(u) ? 1 : 0;
  }
  EXPECT_GT(brought_clear, 20);
}

TEST(Criterion, RoundsTheCornerOfACvarAsWideAsItsTailIsLong) {
  const search::Criterion risk =
      problem_with({"risk.measure=cvar", "risk.level=0.7", "risk.c=1"}).objective;
  // The quantile is 7, and the excess over it is 3 in the mean of the worst three.
  const search::Fit fit = risk.fit(search::Vector{0, 1, 2, 3, 4, 5, 6, 7, 10, 13});
  ASSERT_TRUE(risk.has_corner(fit));
  for (const auto& [cost, excess] : {std::pair{3.0, 0.0}, {7.0, 0.75}, {10.0, 3.0}, {12.0, 5.0}})
    EXPECT_NEAR(risk.rounded_influence(fit, std::array{cost}), excess / 0.3, 1e-9) << cost;
  EXPECT_FALSE(risk.has_corner(risk.fit(search::Vector(10, 1))));
}

}  // namespace
}  // namespace freemessage::test

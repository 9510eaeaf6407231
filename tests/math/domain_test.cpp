#include <random>

#include "plan/host_chain.hpp"
#include "support/testing.hpp"

namespace freemessage::test {
namespace {

std::vector<double> projected(detail::Domain domain, std::vector<double> point,
                              const std::vector<double>& centre, double size) {
  detail::Group group;
  group.shape.domain = domain;
  group.shape.dimension = static_cast<int>(point.size());
  group.geometry = centre;
  detail::Settings<double> settings{};
  detail::own<detail::Ball>(settings).radius = detail::own<detail::Simplex>(settings).total = size;
  detail::HostChain(group, group.shape).project(settings, point);
  return point;
}

/// The classical projection, by sorting.
std::vector<double> sorted_projection(std::vector<double> point, double total) {
  std::vector<double> falling = point;
  std::sort(falling.rbegin(), falling.rend());
  double sum = 0, threshold = 0;
  for (size_t k = 0; k < falling.size(); ++k) {
    sum += falling[k];
    if (const double candidate = (sum - total) / static_cast<double>(k + 1); falling[k] > candidate)
      threshold = candidate;
  }
  for (double& value : point) value = std::max(value - threshold, 0.0);
  return point;
}

TEST(Simplex, ProjectionMatchesTheSortingAlgorithm) {
  std::mt19937 engine(5);
  for (int trial = 0; trial < 500; ++trial) {
    std::vector<double> point(1 + trial % 40);
    for (double& value : point)
      value = std::normal_distribution(0.1, std::pow(10, trial % 5 - 3))(engine);
    ASSERT_THAT(projected(detail::Simplex::kId, point, {}, 2),
                testing::Pointwise(DoubleNear(1e-13), sorted_projection(point, 2)));
  }
}

TEST(Simplex, SurvivesAHugeStep) {
  EXPECT_THAT(projected(detail::Simplex::kId, {1e30, -1e30, 3}, {}, 1), ElementsAre(1, 0, 0));
}

TEST(Ball, MovesOnlyPointsOutsideIt) {
  EXPECT_THAT(projected(detail::Ball::kId, {7, 9}, {1, 1}, 5), ElementsAre(4, 5));
  EXPECT_THAT(projected(detail::Ball::kId, {0.1, 1}, {1, 1}, 5), ElementsAre(0.1, 1));
  EXPECT_TRUE(std::isnan(projected(detail::Ball::kId, {1e200, 0}, {0, 0}, 1)[0]));
}

}  // namespace
}  // namespace freemessage::test

#include <random>

#include "freemessage/detail/chain.hpp"
#include "freemessage/detail/team.hpp"
#include "support/testing.hpp"

namespace freemessage::test {
namespace {

using Number = detail::Lanes<double, 1>;

std::vector<double> projected(detail::Domain domain, std::vector<double> point,
                              const std::vector<double>& centre, double radius) {
  std::vector<Number> lanes(point.begin(), point.end());
  project(domain, detail::Solo<0>{static_cast<int>(point.size())}, lanes, centre.data(),
          centre.data(), Number(radius));
  for (size_t i = 0; i < point.size(); ++i) point[i] = lanes[i].lane(0);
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
    ASSERT_THAT(projected(detail::Domain::simplex, point, {}, 2),
                testing::Pointwise(DoubleNear(1e-13), sorted_projection(point, 2)));
  }
}

TEST(Simplex, SurvivesAHugeStep) {
  EXPECT_THAT(projected(detail::Domain::simplex, {1e30, -1e30, 3}, {}, 1), ElementsAre(1, 0, 0));
}

TEST(Ball, MovesOnlyPointsOutsideIt) {
  EXPECT_THAT(projected(detail::Domain::ball, {7, 9}, {1, 1}, 5), ElementsAre(4, 5));
  EXPECT_THAT(projected(detail::Domain::ball, {0.1, 1}, {1, 1}, 5), ElementsAre(0.1, 1));
  EXPECT_TRUE(std::isnan(projected(detail::Domain::ball, {1e200, 0}, {0, 0}, 1)[0]));
}

}  // namespace
}  // namespace freemessage::test

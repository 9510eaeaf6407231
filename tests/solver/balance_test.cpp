#include "backend/balance.hpp"

#include <numeric>
#include <random>

#include "support/testing.hpp"

namespace freemessage::test {
namespace {

using detail::Balance;
using detail::Workload;
using testing::DoubleNear;

TEST(Balance, SharesFollowTheSpeeds) {
  const Workload slow_second{{100, 100, 200}, {1, 4, 1}};  // 100, 25 and 200 chains a second
  Balance balance(3);
  balance.learn(slow_second, 1);
  EXPECT_THAT(balance.shares(),
              testing::Pointwise(DoubleNear(1e-12), {4.0 / 13, 1.0 / 13, 8.0 / 13}));
  Balance cautious(3);
  cautious.learn(slow_second, 0.5);
  EXPECT_NEAR(cautious.shares()[1], (1.0 / 3 + 1.0 / 13) / 2, 1e-12);
}

TEST(Balance, LearnsNothingFromAMomentOrFromAnIdleWorker) {
  Balance balance(2);
  balance.learn({{8, 8}, {1e-5, 1e-3}}, 1);
  balance.learn({{8, 0}, {1, 0}}, 1);
  EXPECT_EQ(balance.shares(), std::vector(2, 0.5));
}

TEST(Balance, ChainsMoveOnlyWhenWaitingHasCostMoreThanMoving) {
  const Workload lopsided{{640, 640}, {1, 3}};  // a fair deal would have taken 1.5 s
  EXPECT_TRUE(lopsided.repays_a_new_deal(1.4));
  EXPECT_FALSE(lopsided.repays_a_new_deal(1.6));
  const Workload jitter{{640, 640}, {1000, 1100}}, least_already{{1248, 32}, {1, 100}};
  EXPECT_FALSE(jitter.repays_a_new_deal(0));
  EXPECT_FALSE(least_already.repays_a_new_deal(0));
}

TEST(Balance, ADealGivesOutEveryChainAndLeavesNobodyIdleNeedlessly) {
  std::mt19937 engine(3);
  for (int trial = 0; trial < 2000; ++trial) {
    std::vector<double> weights(1 + engine() % 6);
    for (double& weight : weights) weight = std::lognormal_distribution(0.0, 3.0)(engine);
    const size_t count = 1 + engine() % (trial % 2 == 0 ? 10 : 100'000);
    const std::vector<size_t> counts = detail::deal(count, weights);
    ASSERT_EQ(std::reduce(counts.begin(), counts.end()), count);
    ASSERT_EQ(std::ranges::min(counts) > 0, count >= weights.size());
    const double share = weights[0] / std::reduce(weights.begin(), weights.end());
    ASSERT_NEAR(counts[0], share * count, 32 * (weights.size() + 1));
  }
}

}  // namespace
}  // namespace freemessage::test

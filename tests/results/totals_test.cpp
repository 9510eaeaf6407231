// Statistics across many chains: their sort, and their moments, whose sums take any order.
#include <random>

#include "stats/describer.hpp"
#include "support/sort.hpp"
#include "support/testing.hpp"

namespace freemessage::test {
namespace {

using detail::Moments;

Moments moments_across(const std::vector<double>& values, int threads = 1) {
  const std::vector<unsigned char> grades(values.size());
  return detail::Describer(detail::host_reducer(), threads)
      .moments({values.data(), 1, grades}, std::array{detail::Series{0}})[0];
}

TEST(ManyChains, HaveTheSameMomentsInAnyOrderAndAtAnyScale) {
  std::mt19937 engine(5);
  for (int trial = 0; trial < 60; ++trial) {
    const double scale = std::pow(10.0, trial * 4 - 130), offset = trial % 3 * 1e6;
    std::vector<double> values(detail::kManyChains + engine() % 9000);
    for (double& value : values)
      value = scale * (offset + std::lognormal_distribution(0.0, 1.0 + trial % 4)(engine) - 1);
    const auto count = static_cast<long double>(values.size());
    long double mean = 0, variance = 0;
    for (const double value : values) mean += value / count;
    for (const double value : values) variance += (value - mean) * (value - mean) / (count - 1);

    const Moments moments = moments_across(values);
    EXPECT_NEAR(moments.mean / mean, 1, 1e-15) << trial;
    EXPECT_NEAR(moments.deviation / std::sqrt(variance), 1, 1e-14) << trial;
    std::ranges::shuffle(values, engine);
    const Moments shuffled = moments_across(values, 3);
    EXPECT_EQ(std::pair(shuffled.mean, shuffled.deviation),
              std::pair(moments.mean, moments.deviation));
  }
}

TEST(ManyChains, SortAsTheStandardLibraryDoes) {
  std::mt19937_64 engine(7);
  for (const size_t count : {5, 2047, 2048, 30'000}) {
    std::vector<double> values{detail::kInfinity, -detail::kInfinity, 0, -5e-324, 5e-324};
    // Any bits at all, and then neighbours that differ only in their last few.
    while (values.size() < count) {
      const auto value = values.size() % 2 == 0 ? std::bit_cast<double>(engine())
                                                : -1 - 0x1p-52 * static_cast<double>(engine() % 99);
      if (!std::isnan(value)) values.push_back(value);
    }
    std::vector<double> expected = values;
    std::ranges::sort(expected);
    values.insert(values.begin() + 3, detail::kNaN);
    detail::sort_numbers(values);
    EXPECT_TRUE(values == expected) << count;
  }
}

TEST(ManyChains, KeepSmallTermsBesideHugeOnesThatCancel) {
  std::vector<double> values(10'000, 0.25);
  values.front() = 1e20;
  values.back() = -1e20;
  EXPECT_EQ(moments_across(values).mean, 0.25 * 9998 / 10'000);
}

TEST(ManyChains, MayBeEqualMissingOrHuge) {
  std::vector<double> values(5000, detail::kNaN);
  EXPECT_TRUE(std::isnan(moments_across(values).mean));
  values[4500] = 0.1;
  EXPECT_EQ(moments_across(values).mean, 0.1);
  EXPECT_TRUE(std::isnan(moments_across(values).deviation));
  std::fill_n(values.begin(), 2999, 0.1);
  const Moments equal = moments_across(values);
  EXPECT_EQ(std::tuple(equal.count, equal.mean, equal.deviation), std::tuple(3000, 0.1, 0));
  values[1] = -3e307;
  EXPECT_NEAR(moments_across(values).mean / -1e304, 1, 1e-12);
}

}  // namespace
}  // namespace freemessage::test

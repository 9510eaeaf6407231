#include <random>

#include "freemessage/math.hpp"
#include "support/testing.hpp"

namespace freemessage::test {
namespace {

using detail::kInfinity;

template <class T>
void expect_accurate_exp_and_log() {
  using One = detail::Lanes<T, 1>;
  const long double unit = std::numeric_limits<T>::epsilon();
  const T reach = -std::log(std::numeric_limits<T>::min());
  std::mt19937 engine(4);
  for (int i = 0; i < 50'000; ++i) {
    const T x =
        std::uniform_real_distribution<T>(-reach, reach)(engine) / static_cast<T>(1 << i % 12);
    const T positive = std::exp(x);
    ASSERT_LE(std::abs(exp(One(x)).lane(0) - std::exp(1.0L * x)), 2 * unit * std::exp(1.0L * x))
        << x;
    ASSERT_LE(std::abs(log(One(positive)).lane(0) - std::log(1.0L * positive)),
              2 * unit * std::abs(std::log(1.0L * positive)))
        << x;
    ASSERT_LE(std::abs(sin(One(x)).lane(0) - std::sin(1.0L * x)), 3 * unit) << x;
    ASSERT_LE(std::abs(cos(One(x)).lane(0) - std::cos(1.0L * x)), 3 * unit) << x;
    ASSERT_LE(std::abs(softplus(One(x)).lane(0) - std::log1p(std::exp(1.0L * x))),
              4 * unit * std::log1p(std::exp(1.0L * x)))
        << x;
  }
}

TEST(Functions, MatchTheCLibraryInSinglePrecision) { expect_accurate_exp_and_log<float>(); }
TEST(Functions, MatchTheCLibraryInDoublePrecision) { expect_accurate_exp_and_log<double>(); }

TEST(Functions, KeepTheirSpecialValues) {
  EXPECT_EQ(fm::exp(1e6), kInfinity);
  EXPECT_EQ(fm::exp(-kInfinity), 0);
  EXPECT_EQ(fm::log(0), -kInfinity);
  EXPECT_EQ(fm::log(kInfinity), kInfinity);
  EXPECT_DOUBLE_EQ(fm::log(5e-324), std::log(5e-324));
  EXPECT_EQ(fm::pow(0, 1.5), 0);
  EXPECT_EQ(fm::pow(0, 0), 1);
  EXPECT_DOUBLE_EQ(fm::pow(-2, 3), -8);
  EXPECT_DOUBLE_EQ(fm::pow(-3, 2), 9);
  for (const double nan : {fm::log(-1), fm::exp(detail::kNaN), fm::pow(-1, 0.5),
                           fm::softplus(detail::kNaN), fm::abs(detail::kNaN)})
    EXPECT_TRUE(std::isnan(nan));
}

TEST(Dual, DifferentiatesEveryFunction) {
  const auto f = [](auto x) {
    return fm::exp(x) * fm::sin(x) / fm::sqrt(1 + x * x) + fm::log(x) * fm::cos(2 * x) +
           fm::pow(x, x) + fm::softplus(-x) + fm::sigmoid(x) - fm::max(x, 1) +
           fm::min(0.5, x) * fm::abs(1 - x) + fm::select(x > 2, x, 3) + fm::fma(x, x, fm::floor(x));
  };
  for (const double x : {0.3, 0.8, 1.7, 2.4}) {
    const auto dual = f(detail::Dual<detail::Lanes<double, 1>>(x, 1));
    EXPECT_NEAR(dual.value.lane(0), f(x), 1e-13);
    EXPECT_NEAR(dual.slope.lane(0), (f(x + 1e-6) - f(x - 1e-6)) / 2e-6, 1e-7);
  }
}

}  // namespace
}  // namespace freemessage::test

#include <numbers>
#include <random>

#include "freemessage/detail/noise.hpp"
#include "support/testing.hpp"

namespace freemessage::test {
namespace {

using detail::u32;
using detail::u64;

std::array<u32, 4> philox_words(std::array<u32, 4> counter, u64 key) {
  const auto bits = random_block(
      detail::Key(key), detail::Address<1>{counter[0], counter[2], counter[3]}, counter[1]);
  return {bits.a.lane(0), bits.b.lane(0), bits.c.lane(0), bits.d.lane(0)};
}

std::pair<double, double> normal_pair(u32 a, u32 b) {
  detail::Lanes<float, 1> first, second;
  detail::box_muller<1>(a, b, first, second);
  return {first.lane(0), second.lane(0)};
}

TEST(Philox, GivesTheKnownAnswersOfRandom123) {
  EXPECT_THAT(philox_words({0, 0, 0, 0}, 0),
              ElementsAre(0x6627e8d5, 0xe169c58d, 0xbc57ac4c, 0x9b00dbd8));
  EXPECT_THAT(philox_words({~0U, ~0U, ~0U, ~0U}, ~u64{0}),
              ElementsAre(0x408f276d, 0x41c83b0e, 0xa20bc7c6, 0x6d5451fd));
  EXPECT_THAT(philox_words({0x243f6a88, 0x85a308d3, 0x13198a2e, 0x03707344}, 0x299f31d0a4093822),
              ElementsAre(0xd16cfe09, 0x94fdcceb, 0x5001e420, 0x24126ea1));
}

TEST(Normals, AreFiniteForExtremeBits) {
  for (const u32 a : {0U, 1U, ~0U, ~0U - 200}) {
    for (const u32 b : {0U, 0x40000000U, 0x80000000U, ~0U}) {
      const auto [first, second] = normal_pair(a, b);
      EXPECT_LT(std::hypot(first, second), 6.77) << a << ' ' << b;
    }
  }
}

TEST(Normals, FollowTheExactTransform) {
  std::mt19937 engine(1);
  for (int i = 0; i < 200'000; ++i) {
    const u32 a = engine() >> (i % 32);
    const u32 b = engine();
    const double radius =
        std::sqrt(-2 * std::log(double{static_cast<float>(a) * 0x1p-32F + 0x1p-33F}));
    const double angle = 2 * std::numbers::pi * b * 0x1p-32;
    const auto [first, second] = normal_pair(a, b);
    ASSERT_NEAR(first, radius * std::sin(angle), 3e-6);
    ASSERT_NEAR(second, radius * std::cos(angle), 3e-6);
  }
}

TEST(Normals, HaveTheMomentsAndTailsOfTheStandardNormal) {
  std::vector<std::uint64_t> seeds(1 << 18);
  std::iota(seeds.begin(), seeds.end(), 0);
  std::vector<double> values(seeds.size() * 32);
  draw_normals(seeds, 0, values);
  const auto n = static_cast<double>(values.size());
  const auto mean_of = [&](auto f) {
    return std::transform_reduce(values.begin(), values.end(), 0.0, std::plus(), f) / n;
  };
  EXPECT_NEAR(mean_of([](double x) { return x; }), 0, 4 * std::sqrt(1 / n));
  EXPECT_NEAR(mean_of([](double x) { return x * x; }), 1, 4 * std::sqrt(2 / n));
  EXPECT_NEAR(mean_of([](double x) { return x * x * x; }), 0, 4 * std::sqrt(15 / n));
  EXPECT_NEAR(mean_of([](double x) { return x * x * x * x; }), 3, 4 * std::sqrt(96 / n));
  for (const double bound : {1.0, 2.0, 3.0, 4.0}) {
    const double tail = std::erfc(bound / std::numbers::sqrt2);
    EXPECT_NEAR(mean_of([&](double x) { return std::abs(x) > bound ? 1.0 : 0.0; }), tail,
                4 * std::sqrt(tail / n));
  }
  EXPECT_NEAR(std::inner_product(values.begin() + 1, values.end(), values.begin(), 0.0) / n, 0,
              4 * std::sqrt(1 / n));
}

TEST(FastNormals, FollowTheExactTransformOfTheirLatticePoint) {
  std::mt19937 engine(1);
  for (int i = 0; i < 200'000; ++i) {
    const u32 word = i == 0 ? ~0U : engine() >> (i % 32), turn = word * 0x9E3778C1U;
    const double radius =
        std::sqrt(-2 * std::log(double{static_cast<float>(word) * 0x1p-32F + 0x1p-33F}));
    const double angle = std::numbers::pi * (static_cast<int>(2 * turn) * 0x1p-32 + (turn >> 31));
    detail::Lanes<float, 1> first, second;
    detail::lattice_normals<1>(word, first, second);
    ASSERT_NEAR(first.lane(0), radius * std::sin(angle), 1e-4 * radius);
    ASSERT_NEAR(second.lane(0), radius * std::cos(angle), 1e-4 * radius);
  }
}

TEST(FastNormals, AreEvenlySpreadInTheirTails) {
  // The 4,096 smallest words give all the pairs beyond 5.26 deviations.
  std::array<int, 16> sectors{};
  for (u32 word = 0; word < 4096; ++word) {
    detail::Lanes<float, 1> first, second;
    detail::lattice_normals<1>(word, first, second);
    const double turn = std::atan2(first.lane(0), second.lane(0)) / (2 * std::numbers::pi) + 1;
    ++sectors[static_cast<int>(16 * turn) % 16];
  }
  for (const int count : sectors) EXPECT_NEAR(count, 256, 5);
}

TEST(FastNormals, AreStandardAndUncorrelatedWithinAndAcrossSegments) {
  constexpr int kSteps = 40'000, kCount = 40;
  std::vector<double> products(size_t{kCount} * kCount), squares(products);
  for (int step = 0; step < kSteps; ++step) {
    detail::Lanes<double, 1> n[kCount];
    const auto at = address(detail::Phase::solve, step, 0U, detail::Words<1>(3));
    for (int block = 0; block < kCount / 4; ++block)
      detail::store_normals<double>(fast_block(detail::Key(5), at, block), n, 4 * block);
    for (int k = 0; k < kCount * kCount; ++k) {
      const double product = n[k / kCount].lane(0) * n[k % kCount].lane(0);
      products[k] += product / kSteps;
      squares[k] += product * product / kSteps;
    }
  }
  for (int k = 0; k < kCount * kCount; ++k) {
    const bool own = k / kCount == k % kCount;
    ASSERT_NEAR(products[k], own ? 1 : 0, 4.5 * std::sqrt((own ? 2.0 : 1.0) / kSteps)) << k;
    ASSERT_NEAR(squares[k], own ? 3 : 1, 4.5 * std::sqrt((own ? 96.0 : 8.0) / kSteps)) << k;
  }
}

TEST(Uniforms, NeverReachZeroOrOne) {
  for (const u32 bits : {0U, ~0U}) {
    for (const double u : {double{detail::uniform<float, 1>(bits).lane(0)},
                           detail::uniform<double, 1>(bits).lane(0)}) {
      EXPECT_GT(u, 0);
      EXPECT_LT(u, 1);
    }
  }
}

TEST(Rows, ArePickedByTheHighPartOfA96BitProduct) {
  __extension__ using Wide = unsigned __int128;
  std::mt19937_64 engine(2);
  for (int i = 0; i < 10'000; ++i) {
    const u64 bits = i == 0 ? ~u64{0} : engine();
    const auto rows = static_cast<u32>(engine() >> (32 + i % 30)) | 1U;
    ASSERT_EQ(detail::pick<1>(bits >> 32, bits, rows).lane(0),
              static_cast<u32>(Wide{bits} * rows >> 64));
  }
}

/// The mean and variance of a distribution of `noise`.
template <class Draw>
void expect_moments(Draw draw, double mean, double variance) {
  constexpr u32 kSamples = 100'000;
  const detail::Key key(3);
  std::vector<double> values;
  detail::StreamSource<detail::Lanes<double, 1>, detail::SampleAddress<double>> source(
      {detail::Independent::kId, {&key, detail::Phase::solve, 0, 0, 0, 1, 0}, {}, detail::kAnyRow});
  detail::Noise<double, decltype(source)> noise(source);
  for (u32 i = 0; i < kSamples; ++i) values.push_back(draw(noise));
  const detail::Moments moments = detail::moments_of(values);
  EXPECT_NEAR(moments.mean, mean, 4 * std::sqrt(variance / kSamples));
  EXPECT_NEAR(moments.deviation * moments.deviation, variance, 0.04 * variance);
}

TEST(Noise, HasEachDistributionsMeanAndVariance) {
  expect_moments([](auto& noise) { return noise.uniform(2, 5); }, 3.5, 0.75);
  expect_moments([](auto& noise) { return noise.normal(1, 3); }, 1, 9);
  expect_moments([](auto& noise) { return noise.exponential(2); }, 2, 4);
  expect_moments([](auto& noise) { return noise.lognormal(0, 0.5); }, std::exp(0.125),
                 std::exp(0.5) - std::exp(0.25));
  expect_moments([](auto& noise) { return noise.bernoulli(0.3); }, 0.3, 0.21);
  expect_moments([](auto& noise) { return noise.student_t(8); }, 0, 8.0 / 6);
  for (const double mean : {0.0, 0.2, 7.0, 43.0, 300.0})
    expect_moments([&](auto& noise) { return noise.poisson(mean); }, mean, mean);
}

TEST(Noise, PoissonInvertsItsDistributionFunction) {
  for (const double mean : {0.5, 12.0, 2000.0}) {
    double below = 0;
    for (int k = 0; below < 0.999; ++k) {
      const double mass = std::exp(k * std::log(mean) - mean - std::lgamma(k + 1.0));
      if (mass > 1e-4) {
        ASSERT_EQ((detail::poisson<detail::Lanes<double, 1>>(mean, below + mass / 2).lane(0)), k);
      }
      below += mass;
    }
  }
  EXPECT_TRUE(std::isnan(detail::poisson<detail::Lanes<double, 1>>(-1, 0.5).lane(0)));
}

}  // namespace
}  // namespace freemessage::test

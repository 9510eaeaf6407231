// The Thrust library, built for Thrust's host back end, against the host's own statistics.
#include <random>

#include "freemessage/kernels/thrust/interface.hpp"
#include "stats/describer.hpp"
#include "support/testing.hpp"

namespace freemessage::test {
namespace {

/// Ties, both zeros, infinities and extreme sizes among ordinary numbers.
double awkward_number(std::mt19937_64& engine) {
  constexpr std::array kAwkward{
      0.0, -0.0, 1.5, -1.5, 5e-324, 1e300, detail::kInfinity, -detail::kInfinity};
  return engine() % 3 == 0 ? kAwkward[engine() % kAwkward.size()]
                           : std::normal_distribution(0.0, 10.0)(engine);
}

TEST(Thrust, SortsColumnsOfAnyLengthToTheHostsBits) {
  std::mt19937_64 engine(3);
  std::vector<std::vector<double>> columns;
  std::vector<double> all;
  std::vector<detail::u64> ends;
  for (const size_t length : {0, 1, 64, 0, 0, 2047, 5000, 2, 0}) {
    std::ranges::generate(columns.emplace_back(length), [&] { return awkward_number(engine); });
    all.insert(all.end(), columns.back().begin(), columns.back().end());
    ends.push_back(all.size());
  }
  std::vector<detail::u64> room(2 * all.size());
  ASSERT_EQ(freemessage_thrust()->sort(all.data(), all.size(), ends.data(), ends.size(),
                                       room.data(), nullptr),
            nullptr);
  detail::host_reducer().sort(columns);
  const double* found = all.data();
  for (const std::vector<double>& column : columns) {
    EXPECT_TRUE(std::is_sorted(found, found + column.size()));
    for (const double value : column)
      ASSERT_EQ(std::bit_cast<detail::u64>(*found++), std::bit_cast<detail::u64>(value));
  }
}

class ThrustReducer final : public detail::Reducer {
 public:
  detail::Totaller totaller(const detail::ChainTable& table, int /*threads*/) override {
    return [table](std::span<const detail::Inquiry> inquiries) {
      const size_t rows = table.grades.size();
      std::vector<detail::Totals> totals(((rows - 1) / detail::kTotalsTile + 1) * inquiries.size());
      EXPECT_EQ(
          freemessage_thrust()->total(table.values, table.grades.data(), rows, table.fields,
                                      inquiries.data(), inquiries.size(), totals.data(), nullptr),
          nullptr);
      return totals;
    };
  }
};

TEST(Thrust, TotalsByKeyToTheHostsBitsWithTiesNansAndFailedChains) {
  std::mt19937_64 engine(4);
  for (const size_t rows : {4096, 4097, 12'345}) {
    std::vector<double> values;
    std::vector<unsigned char> grades;
    for (size_t row = 0; row < rows; ++row) {
      const double number = std::lognormal_distribution(0.0, 3.0)(engine);
      values.insert(values.end(), {1e6 - number, static_cast<double>(engine() % 3), 0.1,
                                   engine() % 2 == 0 ? detail::kNaN : number, detail::kNaN});
      grades.push_back(engine() % 3);
    }
    std::vector<detail::Series> series;
    for (detail::u32 n = 0; n < 30; ++n) series.push_back({n % 5, n % 3, n % 2 == 0});
    ThrustReducer thrust;
    const detail::ChainTable table{values.data(), 5, grades};
    const auto found = detail::Describer(thrust).moments(table, series);
    const auto expected = detail::Describer(detail::host_reducer()).moments(table, series);
    for (size_t n = 0; n < series.size(); ++n) {
      EXPECT_EQ(found[n].count, expected[n].count);
      EXPECT_THAT(found[n].mean, testing::NanSensitiveDoubleNear(expected[n].mean, 0));
      EXPECT_THAT(found[n].deviation, testing::NanSensitiveDoubleNear(expected[n].deviation, 0));
    }
    EXPECT_EQ(found[5].count, rows - std::ranges::count(grades, 0) - std::ranges::count(grades, 1));
  }
}

}  // namespace
}  // namespace freemessage::test

// The standard library is the reference for every number's text.
#include "support/spelling.hpp"

#include <charconv>
#include <random>

#include "support/testing.hpp"

namespace freemessage::test {
namespace {

/// Tries the number and its two neighbours, with either sign.
testing::AssertionResult is_spelt_as_standard(double middle) {
  std::array<char, detail::kSpellingRoom> own{}, standard{};
  for (const double size :
       {std::nextafter(middle, 0), middle, std::nextafter(middle, detail::kInfinity)}) {
    for (const double value : {size, -size}) {
      const std::string_view found(own.data(), detail::spell(value, own.data()));
      const std::string_view wanted(standard.data(),
                                    std::to_chars(standard.begin(), standard.end(), value).ptr);
      if (found != wanted) return testing::AssertionFailure() << found << " is not " << wanted;
    }
  }
  return testing::AssertionSuccess();
}

TEST(Spelling, IsStandardAtEveryPowerOfTwoAndTen) {
  for (int n = -1075; n <= 1024; ++n) ASSERT_TRUE(is_spelt_as_standard(std::ldexp(1, n)));
  for (int n = -30; n <= 30; ++n) ASSERT_TRUE(is_spelt_as_standard(std::pow(10, n)));
  ASSERT_TRUE(is_spelt_as_standard(detail::kNaN));
}

// A significand that ends in zeros may lie just halfway between two shortest texts.
TEST(Spelling, IsStandardForSignificandsOfAnyLength) {
  std::mt19937_64 random(1);
  for (int exponent = -70; exponent < 60; ++exponent) {
    for (int n = 0; n < 53 * 20; ++n) {
      const auto significand = static_cast<double>(random() >> (11 + n % 53));
      ASSERT_TRUE(is_spelt_as_standard(std::ldexp(significand, exponent)));
    }
  }
}

TEST(Spelling, IsStandardForDecimalsOfAnyLength) {
  std::mt19937_64 random(2);
  for (int decimals = 0; decimals < 22; ++decimals) {
    for (int n = 0; n < 57 * 50; ++n) {
      const auto digits = static_cast<double>(random() >> (7 + n % 57));
      ASSERT_TRUE(is_spelt_as_standard(digits / std::pow(10, decimals)));
    }
  }
}

}  // namespace
}  // namespace freemessage::test

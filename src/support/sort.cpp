#include "support/sort.hpp"

#include <bit>
#include <numeric>

namespace freemessage::detail {
namespace {

/// Rises with the number: a negative one has all its bits flipped, and another only its sign.
u64 rising_key(double value) {
  const auto bits = std::bit_cast<u64>(value);
  return bits >> 63 != 0 ? ~bits : bits | u64{1} << 63;
}

/// A comparison sort mispredicts every other branch, which is slow on many chains.
void sort_by_radix(std::vector<double>& values) {
  constexpr int kDigitBits = 11;
  constexpr u64 kDigits = 1 << kDigitBits;
  std::vector<double> other(values.size());
  for (int shift = 0; shift < 64; shift += kDigitBits) {
    const auto digit = [shift](double value) { return rising_key(value) >> shift & (kDigits - 1); };
    std::array<size_t, kDigits> places{};
    for (const double value : values) ++places[digit(value)];
    std::exclusive_scan(places.begin(), places.end(), places.begin(), size_t{0});
    for (const double value : values) other[places[digit(value)]++] = value;
    values.swap(other);
  }
}

}  // namespace

void sort_numbers(std::vector<double>& values) {
  std::erase_if(values, [](double value) { return std::isnan(value); });
  constexpr size_t kFewestForRadix = 2048;
  if (values.size() >= kFewestForRadix) return sort_by_radix(values);
  std::sort(values.begin(), values.end());
}

}  // namespace freemessage::detail

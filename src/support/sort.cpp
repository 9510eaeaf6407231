#include "support/sort.hpp"

#include <numeric>

#include "freemessage/detail/totals.hpp"

namespace freemessage::detail {
namespace {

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
  std::sort(values.begin(), values.end(),
            [](double a, double b) { return rising_key(a) < rising_key(b); });
}

}  // namespace freemessage::detail

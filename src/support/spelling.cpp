#include "support/spelling.hpp"

#include <array>
#include <bit>
#include <charconv>
#include <cstring>

#include "support/common.hpp"

namespace freemessage::detail {
namespace {

constexpr int kMostDecimals = 19;  // that a double of 0.001 or more can need

constexpr auto kPowersOfTen = [] {
  std::array<u64, kMostDecimals + 1> powers{1};
  for (size_t n = 1; n < powers.size(); ++n) powers[n] = 10 * powers[n - 1];
  return powers;
}();

/// Of the whole numbers that round to the double significand / 2^bits when divided by 10^decimals,
/// the one with the most zeros at its end, or else the nearest. The doubles must be 1 to 10 apart
/// on that scale, so at most one multiple of ten qualifies (Giulietti, "The Schubfach way to render
/// doubles", 2020). With so few decimals, all this is exact in fixed point.
u64 shortest_digits(u64 significand, int bits, int decimals) {
  __extension__ using Wide = unsigned __int128;
  constexpr int kPoint = 60;
  constexpr u64 kOne = u64{1} << kPoint;
  const auto spacing = static_cast<u64>(Wide{kPowersOfTen[decimals]} << kPoint >> bits);
  const Wide scaled = Wide{significand} * spacing;
  const auto whole = static_cast<u64>(scaled >> kPoint);
  const u64 fraction = static_cast<u64>(scaled) % kOne;
  const u64 nearest = whole + (fraction + whole % 2 + kOne / 2 - 1) / kOne;  // a tie goes to even
  // The last multiple of ten that is not too large. It is never just half a spacing away.
  const u64 round = static_cast<u64>((scaled + spacing / 2) >> kPoint) / 10 * 10;
  const auto lowest = static_cast<u64>((scaled - spacing / 2) >> kPoint);
  return nearest + (round - nearest) * static_cast<u64>(round > lowest);
}

/// "000" to "999", each in four bytes so that one move copies it.
constexpr auto kTriples = [] {
  std::array<char, 4000> text{};
  char* next = text.data();
  for (int n = 0; n < 1000; ++n, next += 4) {
    next[0] = static_cast<char>('0' + n / 100);
    next[1] = static_cast<char>('0' + n / 10 % 10);
    next[2] = static_cast<char>('0' + n % 10);
  }
  return text;
}();

/// Also overwrites the byte after them.
void write_nine_digits(u32 number, char* out) {
  const u32 thousands = number / 1000, millions = number / 1000000;
  std::memcpy(out, &kTriples[size_t{4} * millions], 4);
  std::memcpy(out + 3, &kTriples[size_t{4} * (thousands - 1000 * millions)], 4);
  std::memcpy(out + 6, &kTriples[size_t{4} * (number - 1000 * thousands)], 4);
}

}  // namespace

[[gnu::flatten]] char* spell(double value, char* out) {
  constexpr u64 kLeadingBit = u64{1} << 52;
  char* const last = out + kSpellingRoom;
  const double size = std::abs(value);
  const auto pattern = std::bit_cast<u64>(size);
  // Outside this range an exponent may be shorter, and a power of two has uneven neighbours.
  if (!(size >= 0.001 && size < 0x1p52) || pattern % kLeadingBit == 0)
    return std::to_chars(out, last, value).ptr;
  const auto whole = static_cast<i64>(size);
  if (static_cast<double>(whole) == size) return std::to_chars(out, last, value).ptr;

  const int bits = 1075 - static_cast<int>(pattern / kLeadingBit);  // after the binary point
  const int decimals = (bits * 1233 >> 12) + 1;                     // 1233 / 2^12 is log10(2)
  const u64 digits = shortest_digits(kLeadingBit + pattern % kLeadingBit, bits, decimals);
  const u64 fraction =
      (digits - whole * kPowersOfTen[decimals]) * kPowersOfTen[kMostDecimals - decimals];

  // Signs and last digits follow no pattern, so a branch on either would often be mispredicted.
  *out = '-';
  out += static_cast<int>(value < 0);
  *out = static_cast<char>('0' + whole);
  out = whole < 10 ? out + 1 : std::to_chars(out, last, whole).ptr;
  *out++ = '.';
  *out = static_cast<char>('0' + fraction / kPowersOfTen[18]);
  write_nine_digits(fraction / kPowersOfTen[9] % kPowersOfTen[9], out + 1);
  write_nine_digits(fraction % kPowersOfTen[9], out + 10);
  out += decimals;
  out -= static_cast<int>(out[-1] == '0');
  while (out[-1] == '0') --out;
  return out;
}

}  // namespace freemessage::detail

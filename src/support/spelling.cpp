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

constexpr int kPoint = 60;  // bits after the point of a fixed-point number

/// For doubles with some number of bits after the binary point.
struct DecimalScale {
  int decimals;  // the fewest at which neighbours are 1 or more apart in the last place
  u64 spacing;   // how far apart they are then, in fixed point, which is exact
};

constexpr auto kDecimalScales = [] {
  std::array<DecimalScale, 63> scales{};
  for (int bits = 0, decimals = 0; bits < std::ssize(scales); ++bits) {
    if (kPowersOfTen[decimals] < u64{1} << bits) ++decimals;
    scales[bits] = {decimals, static_cast<u64>(u128{kPowersOfTen[decimals]} << kPoint >> bits)};
  }
  return scales;
}();

/// Of the whole numbers within half a spacing of `multiple` spacings, the multiple of ten, or else
/// the nearest. A spacing is under 10, so no two multiples of ten qualify (Giulietti, "The
/// Schubfach way to render doubles", 2020). No whole number lies exactly half a spacing away.
u64 shortest_digits(u64 multiple, u64 spacing) {
  constexpr u64 kOne = u64{1} << kPoint;
  const u128 scaled = u128{multiple} * spacing;
  const auto whole = static_cast<u64>(scaled >> kPoint);
  const u64 rest = static_cast<u64>(scaled) % kOne;
  const u64 nearest = whole + (rest + whole % 2 + kOne / 2 - 1) / kOne;  // a tie goes to even
  const u64 round = (whole + (rest + spacing / 2) / kOne) / 10 * 10;
  const auto too_low = static_cast<u64>((scaled - spacing / 2) >> kPoint);
  return nearest + (round - nearest) * static_cast<u64>(round > too_low);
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
  const u64 bits = 1075 - pattern / kLeadingBit, significand = kLeadingBit + pattern % kLeadingBit;
  const u64 whole = significand >> bits, rest = significand - (whole << bits);
  if (rest == 0) return std::to_chars(out, last, value).ptr;
  const auto [decimals, spacing] = kDecimalScales[bits];
  const u64 fraction = shortest_digits(rest, spacing) * kPowersOfTen[kMostDecimals - decimals];
  const u64 first_one = fraction / kPowersOfTen[18], first_ten = fraction / kPowersOfTen[9];

  // Signs and last digits follow no pattern, so a branch on either would often be mispredicted.
  *out = '-';
  out += static_cast<int>(value < 0);
  *out = static_cast<char>('0' + whole);
  out = whole < 10 ? out + 1 : std::to_chars(out, last, whole).ptr;
  *out++ = '.';
  *out = static_cast<char>('0' + first_one);
  write_nine_digits(first_ten - first_one * kPowersOfTen[9], out + 1);
  write_nine_digits(fraction - first_ten * kPowersOfTen[9], out + 10);
  out += decimals;
  out -= static_cast<int>(out[-1] == '0');
  while (out[-1] == '0') --out;
  return out;
}

}  // namespace freemessage::detail

// An order and totals for many chains. The totals do not depend on the order of their terms, so
// that a GPU's tree of additions and the CPU's threads give the same bits.
//
// Each term is cut into parts that lie on fixed grids, coarse enough that no sum of them is ever
// rounded (Demmel and Nguyen, "Fast reproducible floating-point summation", 2013).
#pragma once

#include "freemessage/detail/base.hpp"

namespace freemessage::detail {

/// Rises with the number, so that sorting these keys puts even 0 and -0 in one order everywhere. A
/// negative number has all its bits flipped, and another only its sign.
FM_DEVICE u64 rising_key(double value) {
  const auto bits = bit_cast<u64>(value);
  return bits >> 63 != 0 ? ~bits : bits | u64{1} << 63;
}
FM_DEVICE double number_of_key(u64 key) {
  return bit_cast<double>(key >> 63 != 0 ? key & ~(u64{1} << 63) : ~key);
}

/// A million terms keep 96 bits below the largest of them, and four billion keep 60.
constexpr int kSumParts = 3;

/// One number of each chain, from a table with a row for each chain.
struct Series {
  u32 field;
  u32 least_grade = 0;  // rows of a lower grade are left out, as NaNs are
  bool squared = false;
};

/// What one pass over the table finds out about a series.
struct Inquiry {
  enum Kind : int { range, sum, squared_deviations };
  Series series;
  Kind kind = range;
  double mean = 0;
  /// For each part: 1.5 times a power of two, whose last place is the grid's spacing.
  Array<double, kSumParts> anchors{};
};

struct Totals {
  double count = 0, least = 0, most = 0;  // of a range
  Array<double, kSumParts> parts{};       // of a sum

  FM_DEVICE void merge(const Totals& other) {
    if (other.count > 0) widen_range(other.count, other.least, other.most);
    FM_UNROLL
    for (int k = 0; k < kSumParts; ++k) parts[k] += other.parts[k];
  }

  FM_DEVICE void add_row(const Inquiry& inquiry, const double* row, u32 grade) {
    double term = row[inquiry.series.field];
    if (grade < inquiry.series.least_grade || term != term) return;
    if (inquiry.series.squared) term *= term;
    if (inquiry.kind == Inquiry::range) return widen_range(1, term, term);
    if (inquiry.kind == Inquiry::squared_deviations)
      term = (term - inquiry.mean) * (term - inquiry.mean);
    FM_UNROLL
    for (int k = 0; k < kSumParts; ++k) {
      const double on_grid = (term + inquiry.anchors[k]) - inquiry.anchors[k];
      parts[k] += on_grid;
      term -= on_grid;
    }
  }

  FM_DEVICE double sum() const { return parts[0] + (parts[1] + parts[2]); }

 private:
  FM_DEVICE void widen_range(double more, double low, double high) {
    if (count == 0 || low < least) least = low;
    if (count == 0 || high > most) most = high;
    count += more;
  }
};

}  // namespace freemessage::detail

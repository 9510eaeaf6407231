// Gaussian directions that are never stored: whoever needs one draws it again from its number.
//
// A direction is a stream of normals. Normal i is word i / 16 % 4 of the Philox block
//   word 0: the direction's number, low 32 bits
//   word 1: stream (4 bits) | replicate, high 6 bits | i / 64 (20 bits)
//   word 2: phase and the number's high bits, as in random.hpp | replicate, low 24 bits
//   word 3: i % 16
// so that lanes of any width up to 16 draw neighbouring coordinates.
//
// At rank r, the part of a direction for a matrix of weights is A B' / sqrt(r), where A and B have
// r columns of normals (Sarkar and others, 2025, arXiv:2511.16652). Those come from a second
// stream.
#pragma once

#include "freemessage/detail/shape.hpp"
#include "freemessage/math.hpp"

namespace freemessage::detail {

/// The matrices within x that a traced cost multiplies by, row by row and in rising order.
struct Matrices {
  static constexpr int kMost = 32;
  struct Place {
    int offset, rows, columns;
    FM_DEVICE int size() const { return rows * columns; }
  };
  int count = 0;
  Place at[kMost] = {};

  /// The normals in the factors of the first n: for each, A row by row and then B.
  FM_DEVICE int factors_before(int n, int rank) const {
    int total = 0;
    for (int m = 0; m < n; ++m) total += rank * (at[m].rows + at[m].columns);
    return total;
  }
  FM_DEVICE int weights() const {
    int total = 0;
    for (int m = 0; m < count; ++m) total += at[m].size();
    return total;
  }
  /// A probe of low rank is held as the factors, and then the coordinates outside the matrices.
  FM_DEVICE int numbers_in_probe(int dimension, int rank) const {
    return rank == 0 ? dimension : factors_before(count, rank) + dimension - weights();
  }
  /// Where it holds coordinate i, or -1 - m if that lies in matrix m.
  FM_DEVICE int place_in_probe(int i, int rank) const {
    int place = factors_before(count, rank) + i;
    for (int m = 0; m < count && i >= at[m].offset; ++m) {
      if (i < at[m].offset + at[m].size()) return -1 - m;
      place -= at[m].size();
    }
    return place;
  }
  /// Whether number n of the factors belongs to some A, which carries the probe's width.
  FM_DEVICE bool is_in_left_factor(int n, int rank) const {
    for (int m = 0; m < count && n >= 0; ++m) {
      if (n < rank * at[m].rows) return true;
      n -= rank * (at[m].rows + at[m].columns);
    }
    return false;
  }
};

/// The two follow the streams of random.hpp.
enum class DirectionStream : u32 { coordinates = 8, factors };

/// One chain's directions.
struct DirectionSource {
  u64 seed;
  Phase phase;
  u32 replicate;

  /// For the normals whose i % 16 is in `lanes`.
  template <int W>
  FM_DEVICE Address<W> address_of(u64 direction, const Words<W>& lanes) const {
    return address(phase, direction, replicate & 0xFFFFFFU, lanes);
  }
  FM_DEVICE u32 block(DirectionStream stream, int sixty_fours) const {
    return static_cast<u32>(stream) << kBlockBits | replicate >> 24 << 20 | sixty_fours;
  }
};

/// A coordinate's share of a probe's width: less than 1 if its bounds are close beside the `unit`.
template <class Real>
FM_DEVICE Real share_of_width(const Real& lower, const Real& upper, const Real& unit) {
  return min(Real(1), (upper - lower) / (4 * unit));
}

/// A coordinate of a probe in a box. `width` has the probe's sign.
template <class Real>
FM_DEVICE Real probe_in_box(const Real& centre, const Real& width, const Real& unit, const Real& u,
                            const Real& lower, const Real& upper) {
  return min(upper, max(lower, fma(width * share_of_width(lower, upper, unit), u, centre)));
}

/// The x of a traced cost at a probe of low rank. All the lanes share its centre.
template <class Real, class Centre, class Numbers>
struct LowRankPoint {
  const Matrices& matrices;
  int rank;
  const Centre* centre;
  Numbers numbers;  // see Matrices::numbers_in_probe

  /// A product does not read the weights so: see traced::add_low_rank.
  FM_DEVICE Real operator[](int i) const {
    const int place = matrices.place_in_probe(i, rank);
    if (place >= 0) return numbers[place];
    const Matrices::Place& matrix = matrices.at[-1 - place];
    const int first = matrices.factors_before(-1 - place, rank), within = i - matrix.offset;
    const int a = first + within / matrix.columns * rank;
    const int b = first + (matrix.rows + within % matrix.columns) * rank;
    Real value = centre[i];
    for (int r = 0; r < rank; ++r) value = fma(numbers[a + r], numbers[b + r], value);
    return value;
  }
};

template <class Point>
concept OfLowRank = requires(const Point& x) {
  x.matrices;
};

}  // namespace freemessage::detail

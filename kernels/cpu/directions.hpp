// Draws the directions of freemessage/detail/directions.hpp, with coordinates in the lanes.
#pragma once

#include "freemessage/kernels/cpu/generate.hpp"
#include "freemessage/kernels/cpu/interface.hpp"
#include "freemessage/kernels/cpu/transpose.hpp"

namespace freemessage::detail {

// A register at a time, since g++ would copy two of them through the stack.
template <class R, class T>
FM_DEVICE R load_lanes(const T* from) {
  R lanes;
  FM_UNROLL
  for (int p = 0; p < R::kParts; ++p) {
    typename R::Register part;
    __builtin_memcpy(&part, from + p * kSquare<R>, sizeof part);
    lanes.part[p] = part;
  }
  return lanes;
}
template <class R, class T>
FM_DEVICE void store_lanes(const R& lanes, T* to) {
  FM_UNROLL
  for (int p = 0; p < R::kParts; ++p) {
    const typename R::Register part = lanes.part[p];
    __builtin_memcpy(to + p * kSquare<R>, &part, sizeof part);
  }
}

/// Calls `use(i, normals)` for the normals of one piece from `first` on, of which `count` are
/// wanted.
template <int W>
FM_DEVICE void each_normal(const Key& key, const DirectionSource& source, DirectionStream stream,
                           u64 direction, int first, int count, auto use) {
  constexpr int kBlocks = kDirectionPiece / 64;
  const int wanted = divide_up(native::min(count, kDirectionPiece), 64);
  u32 blocks[kBlocks];
  for (int b = 0; b < kBlocks; ++b) blocks[b] = source.block(stream, first / 64 + b);
  Words<W> lanes = 0;
  for (int lane = 0; lane < W; ++lane) lanes.set_lane(lane, lane);
  for (int lowest = 0; lowest < 16; lowest += W) {
    Lanes<float, W> normals[4 * kBlocks];
    draw_normals(key, source.address_of(direction, lanes + lowest), blocks, wanted, normals);
    for (int n = 0; n < 4 * wanted; ++n) use(16 * n + lowest, normals[n]);
  }
}

template <int W>
FM_KERNEL void add_up_directions(const DirectionSource& source, DirectionStream stream,
                                 u64 direction, const float* weights, int directions, int first,
                                 int count, float* out) {
  using F = Lanes<float, W>;
  const Key key(source.seed);
  for (int done = 0; done < count; done += kDirectionPiece) {
    float* sums = out + done;
    __builtin_memset(sums, 0, kDirectionPiece * sizeof(float));
    for (int n = 0; n < directions; ++n) {
      each_normal<W>(key, source, stream, direction + n, first + done, count - done,
                     [&](int i, const F& u) {
                       store_lanes(fma(F(weights[n]), u, load_lanes<F>(sums + i)), sums + i);
                     });
    }
  }
}

template <int W>
FM_KERNEL void add_outer_products(const float* a, const float* b, i64 stride, int terms, int rows,
                                  int columns, float* out) {
  const auto tile = [&]<class F, int kRows, int kVectors>(int row, int column) {
    F sums[kRows * kVectors] = {};
    for (int n = 0; n < terms; ++n) {
      FM_UNROLL
      for (int s = 0; s < kRows * kVectors; ++s) {
        const F right = load_lanes<F>(b + n * stride + column + s % kVectors * F::kWidth);
        sums[s] = fma(F(a[n * stride + row + s / kVectors]), right, sums[s]);
      }
    }
    FM_UNROLL
    for (int s = 0; s < kRows * kVectors; ++s)
      store_lanes(sums[s],
                  out + i64{row + s / kVectors} * columns + column + s % kVectors * F::kWidth);
  };
  // The last tile of each side overlaps the one before.
  const auto cover = [&]<class F, int kRows, int kVectors>() {
    constexpr int kColumns = kVectors * F::kWidth;
    for (int column = 0; column < columns; column += kColumns) {
      for (int row = 0; row < rows; row += kRows)
        tile.template operator()<F, kRows, kVectors>(native::min(row, rows - kRows),
                                                     native::min(column, columns - kColumns));
    }
  };
  if (rows >= 4 && columns >= 2 * W)
    cover.template operator()<Lanes<float, W>, 4, 2>();
  else
    cover.template operator()<Lanes<float, 1>, 1, 1>();
}

/// Coordinates [first, first + kDirectionPiece) of a pair of probes.
template <class R, class T>
FM_KERNEL void spell_out_piece(const Key& key, const Probes<T>& probes, int pair, int first,
                               T* ahead, T* behind) {
  constexpr int W = R::kWidth;
  const R width = probes.width;
  const auto put = [&](int i, const R& u) {
    const R centre = load_lanes<R>(probes.centre + first + i);
    if (probes.lower == nullptr) {
      store_lanes(fma(width, u, centre), ahead + i);
      store_lanes(fma(-width, u, centre), behind + i);
      return;
    }
    const R lower = load_lanes<R>(probes.lower + first + i),
            upper = load_lanes<R>(probes.upper + first + i);
    store_lanes(probe_in_box(centre, width, R(probes.unit), u, lower, upper), ahead + i);
    store_lanes(probe_in_box(centre, -width, R(probes.unit), u, lower, upper), behind + i);
  };
  if (probes.given != nullptr) {
    for (int i = 0; i < kDirectionPiece; i += W) put(i, load_lanes<R>(probes.given + first + i));
    return;
  }
  each_normal<W>(key, probes.source, DirectionStream::coordinates, probes.first + pair, first,
                 probes.dimension - first,
                 [&](int i, const Lanes<float, W>& u) { put(i, widen<T>(u)); });
}

template <class R, class T>
FM_DEVICE void spell_out_low_rank(const Key& key, const Probes<T>& probes, int pair, T* ahead,
                                  T* behind) {
  constexpr int W = R::kWidth;
  const Matrices& matrices = *probes.matrices;
  const int rank = probes.rank, factors = matrices.factors_before(matrices.count, rank);
  for (int first = 0; first < factors; first += kDirectionPiece) {
    each_normal<W>(key, probes.source, DirectionStream::factors, probes.first + pair, first,
                   factors - first, [&](int i, const Lanes<float, W>& u) {
                     store_lanes(widen<T>(u), ahead + first + i);
                     store_lanes(widen<T>(u), behind + first + i);
                   });
  }
  const T width = probes.width / native::sqrt(static_cast<T>(rank));
  for (int m = 0, from = 0, place = factors; m <= matrices.count; ++m) {
    // The coordinates before matrix m, or after the last.
    const int to = m < matrices.count ? matrices.at[m].offset : probes.dimension;
    while (from < to) {
      T piece[2][kDirectionPiece];
      const int first = from / kDirectionPiece * kDirectionPiece;
      spell_out_piece<R>(key, probes, pair, first, piece[0], piece[1]);
      for (; from < native::min(to, first + kDirectionPiece); ++from, ++place)
        ahead[place] = piece[0][from - first], behind[place] = piece[1][from - first];
    }
    if (m == matrices.count) break;
    from += matrices.at[m].size();
    const int left = matrices.factors_before(m, rank), end = left + rank * matrices.at[m].rows;
    for (int n = left; n < end; ++n) ahead[n] *= width, behind[n] *= -width;
  }
}

template <class R, class T = typename R::Scalar>
FM_KERNEL void spell_out_pair(const Probes<T>& probes, int pair, T* ahead, T* behind) {
  const Key key(probes.source.seed);
  if (probes.rank > 0) return spell_out_low_rank<R>(key, probes, pair, ahead, behind);
  for (int first = 0; first < probes.dimension; first += kDirectionPiece)
    spell_out_piece<R>(key, probes, pair, first, ahead + first, behind + first);
}

}  // namespace freemessage::detail

// Turns values that lie side by side in memory into one value for each lane, and back.
#pragma once

#include <utility>

#include "freemessage/detail/lanes.hpp"

namespace freemessage::detail {

/// Values in one register.
template <class R>
inline constexpr int kSquare = R::kWidth / R::kParts;

/// Interleaves the lower (Half = 0) or upper (Half = 1) halves of two registers.
template <int Half, class Register, int... I>
FM_DEVICE Register interleave(Register a, Register b, std::integer_sequence<int, I...> /*lanes*/) {
  constexpr int kCount = sizeof...(I);
#ifdef __clang__
  return __builtin_shufflevector(a, b, (I / 2 + I % 2 * kCount + Half * kCount / 2)...);
#else
  return __builtin_shuffle(a, b, decltype(a < b){(I / 2 + I % 2 * kCount + Half * kCount / 2)...});
#endif
}

template <class Register, int N>
FM_DEVICE void transpose(Register (&square)[N]) {
  if constexpr (N > 1) {
    FM_UNROLL
    for (int stage = 0; stage < __builtin_ctz(N); ++stage) {
      Register next[N];
      FM_UNROLL
      for (int i = 0; i < N / 2; ++i) {
        next[2 * i] =
            interleave<0>(square[i], square[i + N / 2], std::make_integer_sequence<int, N>());
        next[2 * i + 1] =
            interleave<1>(square[i], square[i + N / 2], std::make_integer_sequence<int, N>());
      }
      FM_UNROLL
      for (int i = 0; i < N; ++i) square[i] = next[i];
    }
  }
}

/// out[column] gets rows[lane][column] in each lane. Both run on to a multiple of kSquare.
template <class R>
FM_KERNEL void load_rows(const typename R::Scalar* const* rows, int columns, R* out) {
  constexpr int kSide = kSquare<R>;
  for (int column = 0; column < columns; column += kSide) {
    for (int p = 0; p < R::kParts; ++p) {
      typename R::Register square[kSide];
      FM_UNROLL
      for (int i = 0; i < kSide; ++i)
        __builtin_memcpy(&square[i], rows[p * kSide + i] + column, sizeof square[i]);
      transpose(square);
      FM_UNROLL
      for (int i = 0; i < kSide; ++i) out[column + i].part[p] = square[i];
    }
  }
}

/// Stores a register's first `count` values, and touches nothing past them.
template <class Register>
FM_DEVICE void store_first(const Register& values, int count, double* out) {
#if FM_WIDTH == 16
  _mm512_mask_storeu_pd(out, static_cast<__mmask8>((1U << count) - 1), values);
#elif FM_WIDTH == 8
  const __m256i wanted = _mm256_cmpgt_epi64(_mm256_set1_epi64x(count), __m256i{0, 1, 2, 3});
  _mm256_maskstore_pd(out, wanted, values);
#else
  __builtin_memcpy(out, &values, count * sizeof(double));
#endif
}

/// The reverse of load_rows: each of the first `lanes` lanes becomes a row, `stride` after the one
/// before.
template <class T, int W>
FM_DEVICE void store_rows(const Lanes<T, W>* values, int columns, int lanes, double* out,
                          i64 stride) {
  using Wide = Lanes<double, W>;
  constexpr int kSide = kSquare<Wide>;
  for (int column = 0; column < columns; column += kSide) {
    const int count = native::min(kSide, columns - column);
    typename Wide::Register squares[Wide::kParts][kSide];
    FM_UNROLL
    for (int i = 0; i < kSide; ++i) {
      const auto& value = values[column + native::min(i, count - 1)];
      Wide wide;
      if constexpr (kSame<T, double>)
        wide = value;
      else
        wide = widen<double>(value);
      for (int p = 0; p < Wide::kParts; ++p) squares[p][i] = wide.part[p];
    }
    for (auto& square : squares) transpose(square);
    for (int lane = 0; lane < lanes; ++lane)
      store_first(squares[lane / kSide][lane % kSide], count, out + lane * stride + column);
  }
}

/// Adds lanes 0, 1, ..., count - 1 of each of kSquare values, in that order, to `totals`.
template <class R>
FM_DEVICE void add_lanes(const R* values, int count, typename R::Register& totals) {
  constexpr int kSide = kSquare<R>;
  FM_UNROLL
  for (int p = 0; p < R::kParts; ++p) {
    typename R::Register square[kSide];
    FM_UNROLL
    for (int i = 0; i < kSide; ++i) square[i] = values[i].part[p];
    transpose(square);
    typename R::Register sum = totals;
    FM_UNROLL
    for (int i = 0; i < kSide; ++i) {
      if (p * kSide + i < count) sum += square[i];
    }
    totals = sum;
  }
}

}  // namespace freemessage::detail

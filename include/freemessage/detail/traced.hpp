// What the C++ of a traced cost calls. Studies store that C++, so every name here must keep its
// meaning in later releases. Real is lanes or a dual number, and holds integers as whole numbers.
#pragma once

#include "freemessage/detail/turn_source.hpp"

#ifndef __CUDACC__
#include <new>
#endif

namespace freemessage::traced {

using detail::any;
using detail::Array;
using detail::Noise;
using detail::turn_source;

/// What the tracer knows of its cost.
struct Facts {
  detail::DrawCounts draw_counts;
  int columns;       // that it reads of a row
  int constants;     // that it reads from the table
  bool loses_slope;  // as in CpuCost
  bool is_long;      // as in CostFacts
};

/// Room for a cost's larger arrays: on the stack, unless that might not hold it.
template <class Real, int N, bool kOnHeap = (sizeof(Real) * N > 1 << 18)>
struct Workspace {
  Real items[N];
};
#ifndef __CUDACC__
template <class Real, int N>
struct Workspace<Real, N, true> {
  static constexpr std::align_val_t kAlignment{alignof(Real)};
  Real* const items = static_cast<Real*>(operator new(sizeof(Real) * N, kAlignment));

  Workspace() = default;
  Workspace(const Workspace&) = delete;
  Workspace& operator=(const Workspace&) = delete;
  ~Workspace() { operator delete(items, kAlignment); }
};
#endif

/// The series of (e^x - 1) / x from its K-th term on.
template <int K, class Real>
FM_DEVICE Real expm1_over_x(const Real& x) {
  constexpr double kCoefficient = detail::ExpSeries::coefficient(K);
  if constexpr (K == 14)
    return kCoefficient;
  else
    return kCoefficient + expm1_over_x<K + 1>(x) * x;
}

template <class Real>
FM_DEVICE Real tanh(const Real& x) {
  if constexpr (sizeof(typename Real::Scalar) == 4) {
    // A minimax rational fit on |x| <= 7.5, within 1e-6. A network spends much of its time here.
    const Real y = min(Real(7.5), max(Real(-7.5), x));
    const Real t = y * y;
    Real above = fma(Real(-6.6430387e-9), t, Real(7.42281274e-6));
    above = fma(above, t, Real(0.00272926402));
    above = fma(above, t, Real(0.127437399));
    above = fma(above, t, Real(0.999999457));
    Real below = fma(Real(0.000201068767), t, Real(0.0229877793));
    below = fma(below, t, Real(0.460768672));
    return y * above / fma(below, t, Real(1));
  } else {
    // (e^y - 1) / (e^y + 1), with a series where the difference would cancel.
    const Real y = 2 * min(Real(20), x);
    const Real grown = select(abs(y) < 0.35, y * expm1_over_x<1>(y), exp(y) - 1);
    return grown / (grown + 2);
  }
}

/// The count whose share of Poisson's distribution holds the uniform `u`.
template <class Real>
FM_DEVICE Real poisson(const Real& mean, const Real& u) {
  if constexpr (detail::WithSlope<Real>)
    return Real(detail::poisson(mean.value, u.value));
  else
    return detail::poisson(mean, u);
}

/// Columns [n, n + J) of rows [m, m + I) of a product. Their sums stay in registers.
template <class Real, int I, int J, int K, int N>
FM_DEVICE void product_tile(auto left, auto right, int m, int n, Real* out) {
  Array<Real, I * J> sums;
  FM_UNROLL
  for (int s = 0; s < I * J; ++s) sums[s] = left(m + s / J, 0) * right(0, n + s % J);
  FM_LOOP
  for (int k = 1; k < K; ++k) {
    FM_UNROLL
    for (int s = 0; s < I * J; ++s) sums[s] = fma(left(m + s / J, k), right(k, n + s % J), sums[s]);
  }
  FM_UNROLL
  for (int s = 0; s < I * J; ++s) out[(m + s / J) * N + n + s % J] = sums[s];
}

/// The length of even tiles of at most `most` that cover `length`.
FM_DEVICE constexpr int tile_length(int length, int most) {
  return detail::divide_up(length, detail::divide_up(length, most < 1 ? 1 : most));
}

/// out[M][N] = left[M][K] right[K][N]. Each sum takes its terms in order, one fma each, so the
/// shape of the tiles changes no bit.
template <class Real, int M, int K, int N>
FM_DEVICE void product(auto left, auto right, Real* out) {
  // Three quarters of the registers, but no more than FM_UNROLL unrolls.
  constexpr int kRegisters = FM_WIDTH == 16 ? 24 : 12, kBytes = FM_WIDTH == 1 ? 8 : 4 * FM_WIDTH;
  constexpr int kFitting = kRegisters / detail::divide_up(sizeof(Real), kBytes);
  constexpr int kSums = kFitting < 16 ? kFitting : 16;
  constexpr int I = tile_length(M, N == 1 ? kSums : kSums >= 12 ? 3 : 2);
  constexpr int J = tile_length(N, kSums / I);
  // The last tile of each side overlaps the one before, so that one shape serves all.
  FM_LOOP
  for (int n = 0; n < N; n += J) {
    FM_LOOP
    for (int m = 0; m < M; m += I)
      product_tile<Real, I, J, K, N>(left, right, m + I > M ? M - I : m, n + J > N ? N - J : n,
                                     out);
  }
}

template <class Real>
FM_DEVICE const auto& lanes_of(const Real& number) {
  if constexpr (detail::WithSlope<Real>)
    return number.value;
  else
    return number;
}

/// Where each lane's indices lead in an array. With kShared they are the same in all lanes.
template <class Real, bool kShared>
class Places {
  static constexpr int W = kShared ? 1 : sizeof(lanes_of(Real())) / sizeof(typename Real::Scalar);

 public:
  /// Moves along an axis. The index is a whole number from 0 to `length`, which f32 may round to.
  FM_DEVICE void add(const Real& index, int length, int stride) {
    for (int lane = 0; lane < W; ++lane) {
      const int step = static_cast<int>(lanes_of(index).lane(lane));
      at_[lane] += (step < length ? step : length - 1) * stride;
      agree_ = agree_ && at_[lane] == at_[0];
    }
  }

  /// Each lane's part of `read(place)`, which gives a Real or a plain number.
  FM_DEVICE Real take(auto read) const {
    Real found = read(at_[0]);
    if (agree_) return found;
    FM_UNROLL
    for (int lane = 1; lane < W; ++lane) copy_lane(lane, read(at_[lane]), found);
    return found;
  }

  FM_DEVICE void put(const Real& value, Real* array) const {
    if (agree_) {
      array[at_[0]] = value;
      return;
    }
    FM_UNROLL
    for (int lane = 0; lane < W; ++lane) copy_lane(lane, value, array[at_[lane]]);
  }

 private:
  template <class From, class To>
  FM_DEVICE static void copy_lane(int lane, const From& from, To& to) {
    if constexpr (detail::WithSlope<From>)
      copy_lane(lane, from.value, to.value), copy_lane(lane, from.slope, to.slope);
    else if constexpr (detail::WithSlope<To>)
      copy_lane(lane, from, to.value);
    else if constexpr (detail::Plain<From>)
      to.set_lane(lane, from);
    else
      to.set_lane(lane, from.lane(lane));
  }

  Array<int, W> at_{};
  bool agree_ = true;
};

/// Puts two numbers in order, with NaN last.
template <class Real>
FM_DEVICE void order(Real& first, Real& second) {
  const auto swaps = second < first || first != first;  // NOLINT(misc-redundant-expression)
  const Real lower = select(swaps, second, first);
  second = select(swaps, first, second);
  first = lower;
}

}  // namespace freemessage::traced

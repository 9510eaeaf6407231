// What the C++ of a traced cost calls. Studies store that C++, so every name here must keep its
// meaning in later releases. Real is lanes or a dual number, and holds integers as whole numbers.
#pragma once

#include "freemessage/detail/bundle.hpp"
#include "freemessage/detail/directions.hpp"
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
  // These are as in CostFacts.
  double operations;
  bool takes_bundles;
  detail::Matrices matrices;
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
    Real above = fma(Real(-3.30386405e-5), t, Real(0.0369167865));
    above = fma(above, t, Real(13.573784));
    above = fma(above, t, Real(633.800072));
    above = fma(above, t, Real(4973.42015));
    // A leading 1 makes the first step an addition, for which many processors have other units.
    const Real below = fma(t + Real(114.327947), t, Real(2291.59744));
    return y * above / fma(below, t, Real(4973.42285));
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
template <class Real, int I, int J, int K>
FM_DEVICE void product_tile(auto left, auto right, int m, int n, auto store) {
  Array<Real, I * J> sums;
  FM_UNROLL
  for (int s = 0; s < I * J; ++s) sums[s] = -0.0;
  FM_LOOP
  for (int k = 0; k < K; ++k) {
    FM_UNROLL
    for (int s = 0; s < I * J; ++s) sums[s] = fma(left(m + s / J, k), right(k, n + s % J), sums[s]);
  }
  FM_UNROLL
  for (int s = 0; s < I * J; ++s) store(m + s / J, n + s % J, sums[s]);
}

/// The length of even tiles of at most `most` that cover `length`.
FM_DEVICE constexpr int tile_length(int length, int most) {
  return detail::divide_up(length, detail::divide_up(length, most < 1 ? 1 : most));
}

template <class Real, int M, int K, int N>
FM_DEVICE void product_in_tiles(auto left, auto right, auto store) {
  // Three quarters of the registers, but no more than FM_UNROLL unrolls.
  constexpr int kRegisters = FM_WIDTH == 16 ? 24 : 12, kBytes = FM_WIDTH == 1 ? 8 : 4 * FM_WIDTH;
  constexpr int kFitting = kRegisters / detail::divide_up(sizeof(Real), kBytes);
  constexpr int kSums = kFitting < 16 ? kFitting : 16;
  constexpr int I = tile_length(M, N == 1 ? kSums : kSums >= 12 ? kSums / 3 : 2);
  constexpr int J = tile_length(N, kSums / I);
  // The last tile of each side overlaps the one before, so that one shape serves all. But a single
  // row has so few tiles that it pays for a shorter last one.
  constexpr int kRest = M == 1 ? N % J : 0;
  FM_LOOP
  for (int n = 0; n < N - kRest; n += J) {
    FM_LOOP
    for (int m = 0; m < M; m += I)
      product_tile<Real, I, J, K>(left, right, m + I > M ? M - I : m, n + J > N ? N - J : n, store);
  }
  if constexpr (kRest > 0) product_tile<Real, 1, kRest, K>(left, right, 0, N - kRest, store);
}

/// Lanes of `read(0)`, `read(1)` and so on, in the form that compilers turn into one load.
template <class Columns, int... kLanes>
FM_DEVICE Columns side_by_side(auto read) {
  constexpr int kEach = Columns::kWidth / Columns::kParts;
  if constexpr (sizeof...(kLanes) < kEach) {
    return side_by_side<Columns, kLanes..., sizeof...(kLanes)>(read);
  } else {
    Columns columns;
    FM_EACH_PART(
        Columns::kParts,
        columns.part[p] = (typename Columns::Register{read(p * kEach + kLanes).lane(0)...}))
    return columns;
  }
}

/// out[M][N] = left[M][K] right[K][N]. Each sum takes its terms in order, one fma each, so neither
/// the tiles nor what is in the lanes changes a bit.
template <class Real, int M, int K, int N>
FM_DEVICE void product(auto left, auto right, Real* out) {
  using T = typename Real::Scalar;
  constexpr int W = FM_WIDTH;
  if constexpr (W > 1 && N >= W && sizeof(Real) == sizeof(T)) {
    // An evaluation that is alone leaves the lanes to the columns.
    using Columns = detail::Lanes<T, W>;
    const auto first_of = [](int n) { return n * W + W > N ? N - W : n * W; };
    product_in_tiles<Columns, M, K, detail::divide_up(N, W)>(
        [&](int m, int k) { return Columns(left(m, k).lane(0)); },
        [&](int k, int n) {
          return side_by_side<Columns>([&](int lane) { return right(k, first_of(n) + lane); });
        },
        [&](int m, int n, const Columns& sums) {
          for (int p = 0; p < Columns::kParts; ++p) {
            const auto part = sums.part[p];
            __builtin_memcpy(
                static_cast<void*>(out + m * N + first_of(n) + p * W / Columns::kParts), &part,
                sizeof part);
          }
        });
  } else {
    product_in_tiles<Real, M, K, N>(left, right,
                                    [&](int m, int n, const Real& sum) { out[m * N + n] = sum; });
  }
}

/// Weight i for a product. At a probe of low rank it lacks what add_low_rank then adds.
template <class Real, class Point>
FM_DEVICE Real weight(const Point& x, int i) {
  if constexpr (detail::OfLowRank<Point>)
    return x.centre[i];
  else
    return x[i];
}

/// Completes a product of the matrix W + A B' at that offset of x with kCount vectors v, by adding
/// (v A) B', or (v B) A' if the sums run along its rows. `vectors(c, k)` is element k of vector c,
/// and `out(c, n)` is element n of its product.
template <class Real, int kCount, bool kAlongRows, class Point>
FM_DEVICE void add_low_rank([[maybe_unused]] const Point& x, [[maybe_unused]] int offset,
                            [[maybe_unused]] auto vectors, [[maybe_unused]] auto out) {
  if constexpr (detail::OfLowRank<Point>) {
    const int m = -1 - x.matrices.place_in_probe(offset, x.rank), rank = x.rank;
    const int rows = x.matrices.at[m].rows, columns = x.matrices.at[m].columns;
    const int a = x.matrices.factors_before(m, rank), b = a + rows * rank;
    constexpr int kAtOnce = tile_length(kCount, 8);  // sums that hide each other's latency
    for (int r = 0; r < rank; ++r) {
      for (int first = 0; first < kCount; first += kAtOnce) {
        const auto vector = [&](int c) { return first + c < kCount ? first + c : kCount - 1; };
        Array<Real, kAtOnce> sums;
        FM_UNROLL
        for (int c = 0; c < kAtOnce; ++c) sums[c] = 0;
        for (int k = 0; k < (kAlongRows ? columns : rows); ++k) {
          const Real factor = x.numbers[(kAlongRows ? b : a) + k * rank + r];
          FM_UNROLL
          for (int c = 0; c < kAtOnce; ++c) sums[c] = fma(vectors(vector(c), k), factor, sums[c]);
        }
        FM_UNROLL
        for (int c = 0; c < kAtOnce; ++c) {
          for (int n = 0; first + c < kCount && n < (kAlongRows ? rows : columns); ++n) {
            Real& sum = out(first + c, n);
            sum = fma(sums[c], x.numbers[(kAlongRows ? a : b) + n * rank + r], sum);
          }
        }
      }
    }
  }
}

template <class Real>
FM_DEVICE const auto& lanes_of(const Real& number) {
  if constexpr (detail::WithSlope<Real>)
    return number.value;
  else if constexpr (detail::InBundle<Real>)
    return number.of[0];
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
    if constexpr (W > 1) {
      if (agree_) return found;
      FM_UNROLL
      for (int lane = 1; lane < W; ++lane) copy_lane(lane, read(at_[lane]), found);
    }
    return found;
  }

  FM_DEVICE void put(const Real& value, Real* array) const {
    if (agree_) {
      array[at_[0]] = value;
    } else if constexpr (W > 1) {
      FM_UNROLL
      for (int lane = 0; lane < W; ++lane) copy_lane(lane, value, array[at_[lane]]);
    }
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

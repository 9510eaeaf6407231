// One chain in a CUDA thread: where its vectors live, and how it draws and evaluates.
#pragma once

#include "freemessage/detail/model.hpp"
#include "freemessage/detail/step.hpp"
#include "freemessage/kernels/cuda/interface.hpp"

// For a lambda that holds a whole step. Left to itself, the compiler for sm_100 and later makes it
// a call, which moves the chain from registers to local memory.
#define FM_INLINE __attribute__((always_inline))

namespace freemessage::detail {

/// What a kernel knows at compile time. A kernel compiled at run time derives from this, to fix the
/// shape and the appetite too.
template <class CostModel, class Number, int Dimension, Layout TheLayout, int Threads>
struct KernelSpec {
  using Model = CostModel;
  using T = Number;
  using Real = Lanes<T, 1>;
  static constexpr Layout kLayout = TheLayout;
  static constexpr int kThreads = Threads;
  /// The dimension if the vectors are in registers, and otherwise 0.
  static constexpr int kDimension =
      TheLayout != Layout::dimension && fits_registers(Dimension, sizeof(T)) ? Dimension : 0;
  /// With a tape, a sample is drawn once into registers. Without, each evaluation draws it again.
  static constexpr bool kTape = false;
  static constexpr int kNormals = 0, kWords = 0, kRows = 0;

  FM_DEVICE static void specialise(Shape& /*shape*/) {}
};

/// A vector in global memory. Neighbouring threads hold neighbouring words, so accesses coalesce.
template <class Real>
struct Strided {
  Real* first;
  u64 stride;
  FM_DEVICE Real& operator[](int i) const { return first[i * stride]; }
};

/// Hands out a thread's vectors: arrays of N numbers, or for N = 0 stretches of its scratch.
template <class Real>
struct VectorSource {
  Strided<Real> next;

  template <int N>
  FM_DEVICE auto take(int count) {
    if constexpr (N > 0) {
      return Array<Real, N>{};
    } else {
      const Strided<Real> vector = next;
      next.first += count * next.stride;
      return vector;
    }
  }
};

template <class Spec>
struct RegisterTape {
  using T = typename Spec::T;
  using Real = typename Spec::Real;
  Array<Real, 4 * divide_up(Spec::kNormals, 4)> normals;
  Array<Words<1>, 4 * divide_up(Spec::kWords, 4)> words;
  Array<const T*, Spec::kRows> rows;
  int columns;

  FM_DEVICE RowInPlace<Real, T> row(int n) const { return {rows[n]}; }

  FM_DEVICE void draw(const SampleAddress<T>& sample) {
    FM_UNROLL
    for (int i = 0; i < Spec::kNormals; i += 4)
      store_normals<T>(sample.block(Purpose::normals, i / 4), normals, i);
    FM_UNROLL
    for (int i = 0; i < Spec::kWords; i += 4) {
      const auto bits = sample.block(Purpose::words, i / 4);
      words[i] = bits.a;
      words[i + 1] = bits.b;
      words[i + 2] = bits.c;
      words[i + 3] = bits.d;
    }
    FM_UNROLL
    for (int n = 0; n < Spec::kRows; ++n) rows[n] = sample.row(n);
    columns = sample.table.columns;
  }
};

/// Draws and evaluates for one chain.
template <class Spec, class Team, class Normals>
class DeviceOracle {
  using T = typename Spec::T;
  using Real = typename Spec::Real;
  using Model = typename Spec::Model;
  static constexpr int kMostParameters = sizeof(typename Model::Prototype) / sizeof(double);

 public:
  FM_DEVICE DeviceOracle(const Shape& shape, const Chains& chains, int chain, const Table<T>& table,
                         Team team, Normals normals)
      : shape_(shape),
        key_(shape.seed),
        replicate_(chains.replicate[chain]),
        table_(table),
        team_(team),
        normals_(normals) {
    FM_UNROLL
    for (int k = 0; k < kMostParameters; ++k)
      parameters_[k] =
          k < shape.parameters ? chains.setting(shape, chain, kFields<Settings> + k) : 0;
  }

  FM_DEVICE void draw_sample(int side, u64 step, int b, u32 forced_row = kAnyRow) {
    at_ = address(shape_.phase, step, static_cast<u32>(b), replicate_);
    forced_row_ = forced_row;
    if constexpr (Spec::kTape) tapes_[side].draw(sample(side));
  }
  FM_DEVICE void draw_samples(u64 step, int b) {
    draw_sample(0, step, b);
    if (sides(shape_.method) == 2) draw_sample(1, step, b);
  }

  FM_DEVICE const Normals& directions(u64 step, int slot) {
    const auto at = address(shape_.phase, step, static_cast<u32>(slot), replicate_);
    team_.sync();
    team_.share(divide_up(2 * team_.size() + 1, 4), [&](int block) {
      store_normals<T>(random_block(key_, at, stream(Purpose::directions) + block), normals_,
                       4 * block);
    });
    team_.sync();
    return normals_;
  }

  template <class Vector>
  FM_DEVICE Real value(const Vector& x, int side) const {
    return Model::template value<Real>(team_, parameters_, x, source(side));
  }

  template <class Vector>
  FM_DEVICE Real gradient(const Vector& x, int side, Vector& out) const {
    if constexpr (Model::kGeneric) {
      return Model::template gradient<Real>(team_, parameters_, x, source(side),
                                            [&](int i, const Real& slope) { out[i] = slope; });
    } else {
      return not_a_number<Real>();  // the planner refuses gradient methods for scalar costs
    }
  }

 private:
  FM_DEVICE SampleAddress<T> sample(int side) const {
    return {&key_, at_, side, table_, forced_row_};
  }

  FM_DEVICE auto source(int side) const {
    if constexpr (Spec::kTape)
      return TapeSource<RegisterTape<Spec>>(tapes_[side]);
    else if constexpr (Model::kGeneric)
      return StreamSource<Real, T>(sample(side));
    else
      return StreamSource<Lanes<double, 1>, T>(sample(side));
  }

  const Shape& shape_;
  Key key_;
  Words<1> replicate_;
  Table<T> table_;
  Team team_;
  Normals normals_;
  Array<Real, kMostParameters> parameters_;
  Address<1> at_{};
  u32 forced_row_ = kAnyRow;
  RegisterTape<Spec> tapes_[2] = {};
};

template <class Real>
FM_DEVICE Settings<Real> read_settings(const Shape& shape, const Chains& chains, int chain) {
  return gather<Settings, Real>([&](int field) { return chains.setting(shape, chain, field); });
}

/// Loads a chain, calls `take_one(chain, step)` for each step, and stores it if `writes`.
template <class Spec, class Team, class Step>
__device__ __forceinline__ void run_chain(const Advance<typename Spec::T>& order, int chain,
                                          Team team, Strided<typename Spec::Real> scratch,
                                          bool writes, Step take_one) {
  using Real = typename Spec::Real;
  constexpr int N = Spec::kDimension;
  Shape shape = order.shape;
  Spec::specialise(shape);
  const Chains& chains = order.chains;
  const int d = team.size();

  VectorSource<Real> vectors{scratch};
  const auto vector = [&] { return vectors.template take<N>(d); };
  using Vector = decltype(vector());
  State<Real, Vector> state{
      read_settings<Real>(shape, chains, chain),
      gather<Scalars, Real>([&](int field) { return chains.input[chains.index(field, chain)]; }),
      vector(),
      vector(),
      vector(),
      vector(),
      vector()};
  each_part(shape, state, [&](Part part, Vector& v) {
    team.each([&](int i) { v[i] = chains.input[chains.index(state_field(part, i, d), chain)]; });
  });
  Vector gradient = vector();
  Vector probe = vector();
  auto normals = vectors.template take<(N > 0 ? 2 * N + 4 : 0)>(2 * d + 4);
  DeviceOracle<Spec, Team, decltype(normals)> oracle(shape, chains, chain, order.table, team,
                                                     normals);
  Chain<Real, Team, decltype(oracle), decltype(state), Vector> k{
      shape, order.lower, order.upper, team, oracle, state, gradient, probe};
  // Input and output are the same memory, so a block must have read it before any thread writes.
  if constexpr (Spec::kLayout != Layout::thread) __syncthreads();

#pragma unroll 1
  for (u64 step = order.first; step < order.last && any(state.now.fault == 0); ++step)
    take_one(k, step);

  if (writes)
    scatter(state.now, [&](int field, const Real& value) {
      chains.output[chains.index(field, chain)] = value.lane(0);
    });
  if (!writes && Spec::kLayout != Layout::dimension) return;
  each_part(shape, state, [&](Part part, const Vector& v) {
    team.each(
        [&](int i) { chains.output[chains.index(state_field(part, i, d), chain)] = v[i].lane(0); });
  });
}

/// Calls `f` with the shape's method. Only its code remains when the shape is fixed.
template <class Spec, class Function>
FM_DEVICE void with_kernel_method(const Shape& shape, Function f) {
  if constexpr (requires { typename Spec::FixedMethod; })
    f(typename Spec::FixedMethod{});
  else
    with_method(shape.method, f);
}

}  // namespace freemessage::detail

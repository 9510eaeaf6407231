// One chain in a CUDA thread: where its vectors live, and how it draws and evaluates.
#pragma once

#include "freemessage/detail/model.hpp"
#include "freemessage/detail/step.hpp"
#include "freemessage/kernels/cuda/drawn.cuh"

// For a lambda that holds a whole step. Left to itself, the compiler for sm_100 and later makes it
// a call, which moves the chain from registers to local memory.
#define FM_INLINE __attribute__((always_inline))

namespace freemessage::detail {

/// What a kernel knows at compile time. A kernel compiled at run time derives from this, to fix the
/// parts, the shape and the counts of draws too.
template <class CostModel, class Number, int Dimension, Layout TheLayout, int Threads>
struct KernelSpec : AnyParts {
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
  /// Whether it reads its draws from the launch's Drawn.
  static constexpr bool kDrawsAhead = false;

  /// Whether the cost is compiled into each place that evaluates it.
  static constexpr bool kInlinesCost = true;

  FM_DEVICE static void specialise(Shape& /*shape*/) {}
};

/// A vector in global memory. Neighbouring threads hold neighbouring words, so accesses coalesce.
template <class Real>
struct Strided {
  Real* first;
  u64 stride;
  FM_DEVICE Real& operator[](int i) const { return first[i * stride]; }
  FM_DEVICE Strided operator+(int i) const { return {first + i * stride, stride}; }
};

/// One of `count` points that are stored as [coordinate][point]. With N above 0 it is in registers.
template <int N, class Real>
FM_DEVICE auto stored_point(const Solo<N>& team, const typename Real::Scalar* first, int count) {
  const Strided<const Real> stored{reinterpret_cast<const Real*>(first), static_cast<u64>(count)};
  if constexpr (N == 0) {
    return stored;
  } else {
    Array<Real, N> copy;
    team.each([&](int i) { copy[i] = stored[i]; });
    return copy;
  }
}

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
  Array<Real, Spec::kTape * 4 * divide_up(Spec::kNormals, 4)> normals;
  Array<Words<1>, Spec::kTape * 4 * divide_up(Spec::kWords, 4)> words;
  Array<const T*, Spec::kTape * Spec::kRows> rows;
  Table<T> table;

  FM_DEVICE RowInPlace<Real, T> row(int n) const { return {rows[n]}; }

  FM_DEVICE void draw(const auto& sample) {
    FM_UNROLL
    for (int i = 0; i < Spec::kNormals; i += 4) sample.template normals<T>(i / 4, normals, i);
    FM_UNROLL
    for (int i = 0; i < Spec::kWords; i += 4) store_words(sample.words(i / 4), words, i);
    FM_UNROLL
    for (int n = 0; n < Spec::kRows; ++n) rows[n] = sample.table.row(sample.row(n));
    table = sample.table;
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
  FM_DEVICE DeviceOracle(const Shape& shape, const Chains& chains, int chain, u32 replicate,
                         const Table<T>& table, Team team, Normals normals)
      : shape_(shape),
        key_(shape.seed),
        replicate_(replicate),
        table_(table),
        team_(team),
        normals_(normals) {
    FM_UNROLL
    for (int k = 0; k < kMostParameters; ++k)
      parameters_[k] = k < shape.parameters ? chains.setting(chain, kFields<Settings> + k) : 0;
  }

  /// `quads` begins with the draws of step `first`.
  FM_DEVICE void read_from(DrawnQuads quads, u64 first) { drawn_ = quads, first_drawn_ = first; }

  FM_DEVICE void draw_sample(int side, u64 step, int b, u32 forced_row = kAnyRow) {
    step_ = step;
    slot_ = b;
    forced_row_ = forced_row;
    if constexpr (Spec::kTape) tapes_[side].draw(sample(side));
  }
  FM_DEVICE void draw_samples(u64 step, int b) {
    draw_sample(0, step, b);
    if (method_facts<typename Spec::Methods>(shape_).samples == 2) draw_sample(1, step, b);
  }

  FM_DEVICE const Normals& directions(u64 step, int slot) {
    team_.sync();
    team_.share(divide_up(2 * team_.size() + 1, 4), [&](int block) {
      if constexpr (Spec::kDrawsAhead)
        drawn_at(step)
            .from(drawn_layout<Spec>(shape_).of_direction(slot))
            .template normals<T>(block, normals_, 4 * block);
      else
        store_directions<T>(shape_, key_, replicate_, step, slot, block, normals_, 4 * block);
    });
    team_.sync();
    return normals_;
  }

  template <class Vector>
  FM_DEVICE Real value(const Vector& x, int side) {
    last_ = call_cost([team = team_, parameters = parameters_, x, noise = source(side)] {
      return team.alone([&](const auto& solo) FM_INLINE {
        Outputs<Real, Model::kOutputs> all{};
        all.cost = Model::template value<Real>(
            solo, parameters, x, noise,
            [&](int k, const Real& output) { all.further[k] = output; });
        return all;
      });
    });
    return last_.cost;
  }

  /// An index would move the outputs to local memory.
  FM_DEVICE Real output(int k) const {
    Real found = 0;
    FM_UNROLL
    for (int n = 0; n < Model::kOutputs; ++n) found = n == k ? last_.further[n] : found;
    return found;
  }

  template <class Vector>
  FM_DEVICE Real gradient(const Vector& x, int side, Vector& out) const {
    if constexpr (Model::kGeneric) {
      struct Result {
        Real value;
        Vector slopes;
      };
      team_.sync();  // each member reads all of x
      const Result result = call_cost(
          [team = gradient_team(), parameters = parameters_, x, noise = source(side), out] {
            Vector slopes = out;
            const Real value = Model::template gradient<Real>(
                team, parameters, x, noise, [&](int i, const Real& slope) { slopes[i] = slope; });
            return Result{value, slopes};
          });
      team_.sync();
      out = result.slopes;
      return result.value;
    } else {
      return not_a_number<Real>();  // the planner refuses gradient methods for scalar costs
    }
  }

 private:
  /// The evaluations take copies, so that a real call does not push the chain out of its registers.
  template <class Function>
  FM_DEVICE static auto call_cost(const Function& evaluate) {
    if constexpr (Spec::kInlinesCost)
      return evaluate();
    else
      return call_out_of_line(evaluate);
  }

  /// A gradient takes a pass over the cost for each coordinate. Apart from the step, they are a
  /// loop.
  FM_DEVICE auto gradient_team() const {
    if constexpr (!Spec::kInlinesCost && Spec::kDimension > 0)
      return Solo<0>{team_.size()};
    else
      return team_;
  }

  FM_DEVICE DrawnQuads drawn_at(u64 step) const {
    return drawn_.from((step - first_drawn_) * drawn_layout<Spec>(shape_).size());
  }

  /// A scalar cost always draws for itself, since no one knows how much it will need.
  FM_DEVICE auto sample(int side) const {
    if constexpr (Spec::kDrawsAhead && Model::kGeneric) {
      const DrawnLayout layout = drawn_layout<Spec>(shape_);
      return DrawnSample<T>{drawn_at(step_).from(layout.of_sample(slot_, side)), table_,
                            layout.normals, layout.normals + layout.words};
    } else {
      return sample_at<T, typename Spec::Samplers>(shape_, key_, table_, replicate_, step_, slot_,
                                                   side, forced_row_);
    }
  }

  FM_DEVICE auto source(int side) const {
    if constexpr (Spec::kTape)
      return TapeSource<RegisterTape<Spec>>(tapes_[side]);
    else if constexpr (Model::kGeneric)
      return StreamSource<Real, decltype(sample(side))>(sample(side));
    else
      return StreamSource<Lanes<double, 1>, decltype(sample(side))>(sample(side));
  }

  const Shape& shape_;
  Key key_;
  Words<1> replicate_;
  Table<T> table_;
  Team team_;
  Normals normals_;
  Array<Real, kMostParameters> parameters_;
  DrawnQuads drawn_{};
  u64 first_drawn_ = 0, step_ = 0;
  u32 slot_ = 0;
  u32 forced_row_ = kAnyRow;
  RegisterTape<Spec> tapes_[2] = {};
  Outputs<Real, Model::kOutputs> last_{};
};

template <class Real>
FM_DEVICE Settings<Real> read_settings(const Chains& chains, int chain) {
  return gather<Settings, Real>([&](int field) { return chains.setting(chain, field); });
}

/// Loads a chain, calls `take_one(rule, chain, step)` for each step, and stores it if `stores`.
template <class Spec, class Team, class Step>
__device__ __forceinline__ void run_chain(const AdvanceLaunch<typename Spec::T>& launch, int chain,
                                          Team team, Strided<typename Spec::Real> scratch,
                                          bool stores, Step take_one) {
  using Real = typename Spec::Real;
  constexpr int N = Spec::kDimension;
  const auto& task = launch.task;
  Shape shape = task.shape;
  Spec::specialise(shape);
  const Chains& chains = task.chains;
  const int d = team.size();
  const auto stored = [&](int field) { return chains.index(field, chain); };

  VectorSource<Real> vectors{scratch};
  using Vector = decltype(vectors.template take<N>(d));
  const Settings<Real> settings = read_settings<Real>(chains, chain);
  State<Real, Vector> state{};
  int field = 0;
  each_field<Spec>(
      shape, state,
      [&](const char*, const char*, Real& value) { value = chains.input[stored(field++)]; },
      [&](const char*, const char*, Vector& v, int size) {
        v = vectors.template take<N>(size);
        // A block that only evaluates has no use for the average.
        const bool is_idle = Spec::kLayout == Layout::dimension && !stores &&
                             (&v == &state.average.sum || &v == &state.average.carry);
        if (!is_idle)
          team.share(N > 0 ? N : size, [&](int i) { v[i] = chains.input[stored(field + i)]; });
        field += size;
      });
  Vector gradient = vectors.template take<N>(shape.dimension);
  Vector probe = vectors.template take<N>(d);
  auto normals = vectors.template take<(N > 0 ? 2 * N + 4 : 0)>(2 * d + 4);
  DeviceOracle<Spec, Team, decltype(normals)> oracle(shape, chains, chain, chains.replicate[chain],
                                                     task.table, team, normals);
  if constexpr (Spec::kDrawsAhead) {
    const Drawn& drawn = launch.drawn;
    oracle.read_from(
        {drawn.quads + (chains.replicate[chain] - drawn.first_replicate), drawn.replicates},
        task.first);
  }
  constexpr int kBounds = kSame<typename Spec::Domains, List<Box>> ? 2 * N : 0;
  Array<typename Spec::T, kBounds> bounds;
  FM_UNROLL
  for (int i = 0; i < kBounds; ++i) bounds[i] = launch.bounds[i];
  Chain<Spec, Real, Team, decltype(oracle), Vector> running{
      shape, kBounds > 0 ? bounds.items : task.geometry, team, oracle, settings, state, gradient,
      probe};
  // Input and output are the same memory, so a block must have read it before any thread writes.
  if constexpr (Spec::kLayout != Layout::thread) __syncthreads();

#pragma unroll 1
  for (u64 step = task.first; step < task.last && any(state.fault.reason == 0); ++step)
    with_rule<Spec>(shape, step, [&](auto rule) FM_INLINE { take_one(rule, running, step); });

  const bool writes = Spec::kLayout == Layout::thread || threadIdx.x == 0;
  if (!stores || (!writes && Spec::kLayout != Layout::dimension)) return;
  field = 0;
  each_field<Spec>(
      shape, state,
      [&](const char*, const char*, const Real& value) {
        if (writes) chains.output[stored(field)] = value.lane(0);
        ++field;
      },
      [&](const char*, const char*, const Vector& v, int size) {
        team.share(N > 0 ? N : size,
                   [&](int i) { chains.output[stored(field + i)] = v[i].lane(0); });
        field += size;
      });
}

}  // namespace freemessage::detail

// The plain data that describes chains to every back end.
#pragma once

#include "freemessage/detail/parts.hpp"
#include "freemessage/detail/random.hpp"

namespace freemessage::detail {

enum class Power : int { one, two, general };

/// What a cost of NaN or +infinity means: the chain's end, a lost sample, or a point to keep off.
enum class OnNan : int { stop, skip, forbid };

/// What chains must have in common to run in one launch: everything that steers control flow.
struct OpenShape {
  u64 seed;
  u64 steps;
  u64 pilot;    // steps during which the automatic schedule still learns
  int scaling;  // the first of those, which find the scales of a steadied chain
  int dimension;
  int batch;
  int directions;
  int parameters;        // of the cost
  int outputs;           // that it returns besides the cost
  int rows, equalities;  // of a polytope: its linear constraints, and the first ones among them
  int constraints;       // stochastic ones: see constraint.hpp
  int extras;  // where the geometry goes on, with a flag for each coordinate if `integer`, then the
               // constraints
  // With the fast generator: the blocks of a sample's normals that it makes, which may be none, and
  // the block at which the directions begin. See fast.hpp.
  int fast_normals, fast_directions;
  int update_states;  // the vectors that the update carries
  Risk risk;
  Method method;
  Update update;
  Schedule schedule;
  Domain domain;
  Sampler sampler;
  Phase phase;
  Power power;
  OnNan on_nan;
  bool fast;
  bool antithetic, orthogonal;  // see methods/free_message.hpp
  bool steadied;                // see steadying.hpp
  bool maximize;                // the chain sees the cost negated
  bool keeps_total;             // the domain fixes the coordinates' sum, so probes should keep it
  bool integer;                 // some coordinates are whole numbers
  bool tail_driven;             // the risk gives most samples next to no weight
  bool softplus;
  bool probes_inside;
  bool floating_floor;  // z has no fixed floor, because eta = 0

  /// Pairs of a sample and a direction in one step's minibatch.
  FM_DEVICE constexpr int items() const { return batch * directions; }
  FM_DEVICE void keep_to_philox() { fast = false, fast_normals = fast_directions = 0; }
  FM_DEVICE void keep_to_the_plain_step() {
    update = {}, update_states = 0, antithetic = orthogonal = false;
  }
  bool operator==(const OpenShape&) const = default;
};

#ifdef FM_FIXED_FIELDS
/// A field whose value is known. The host's code, which is parsed but never run, assigns to it.
template <auto kValue>
struct Fixed {
  FM_DEVICE constexpr operator decltype(kValue)() const { return kValue; }
  FM_DEVICE void operator=(decltype(kValue) /*value*/) const {}
};

/// A GPU kernel for one study hides some fields behind constants. Each function then loses its dead
/// branches before it is optimised, and not after it is inlined, which compiles far sooner.
struct Shape : OpenShape {
  FM_FIXED_FIELDS
  FM_DEVICE constexpr int items() const { return batch * directions; }
};
#else
using Shape = OpenShape;
#endif

/// How much noise one evaluation of a generic cost consumes.
struct DrawCounts {
  int normals;
  int words;
  int rows;
};

/// Data rows, one after another, and the constant arrays of a traced cost.
template <class T>
struct Table {
  const T* values;
  u32 rows;
  int columns;
  const T* constants = nullptr;
  FM_DEVICE const T* row(u32 index) const { return values + u64{index} * columns; }
};

/// The number of members of a record that holds nothing but Reals.
template <template <class> class Record>
inline constexpr int kFields = sizeof(Record<double>) / sizeof(double);

/// Builds a record of Reals from `field(0)`, `field(1)`, ...
template <template <class> class Record, class Real, class Field>
FM_DEVICE Record<Real> gather(Field field) {
  Array<Real, kFields<Record>> fields;
  FM_UNROLL
  for (int i = 0; i < kFields<Record>; ++i) fields[i] = field(i);
  return bit_cast<Record<Real>>(fields);
}

/// Calls `store(i, value)` for each field of a record.
template <template <class> class Record, class Real, class Store>
FM_DEVICE void scatter(const Record<Real>& record, Store store) {
  const auto fields = bit_cast<Array<Real, kFields<Record>>>(record);
  FM_UNROLL
  for (int i = 0; i < kFields<Record>; ++i) store(i, fields[i]);
}

/// Chains in memory. Arrays over chains are field-major, so neighbours load together.
struct Chains {
  int count;
  int settings_size;       // of one configuration: its Settings, then the cost's parameters
  const u32* config;       // [count], a row of `settings`
  const u32* replicate;    // [count]
  const double* settings;  // [configurations][settings_size]
  const double* input;     // [fields][count]
  double* output;          // [fields][count]

  FM_DEVICE double setting(int chain, int field) const {
    return settings[u64{config[chain]} * settings_size + field];
  }
  FM_DEVICE u64 index(int field, int chain) const {
    return static_cast<u64>(field) * count + chain;
  }
};

/// The task of running steps [first, last). Input and output are the chains' state.
template <class T>
struct Advance {
  Shape shape;
  Chains chains;
  Table<T> table;
  const T* geometry;  // the domain's numbers, in its own layout
  u64 first, last;
};

/// What is scored of each evaluation.
struct ScoredOutput {
  int output;   // 0 for the cost, and the further outputs from 1
  bool counts;  // 1 if the output is above `above` and else 0, in place of the output itself
  double above, sign;

  template <class Real>
  FM_DEVICE Real of(const Real& value) const {
    return sign * (counts ? fma(value, Real(0), select(value > above, Real(1), Real(0))) : value);
  }
};

/// The task of scoring one point for each chain, always in f64. Input is the points and output
/// their Scores, followed by the first `kept` costs. All chains get the same samples.
struct Scoring {
  Shape shape;
  Chains chains;
  Table<double> table;
  u32 samples;
  u32 kept;
  bool exact;  // sample i is row i
  ScoredOutput scored;
};

/// A search's sample n is the one in slot n % kSamplesInAStep of step n / kSamplesInAStep.
constexpr u32 kSamplesInAStep = 1 << 20;

/// The task of evaluating some points on a run of one replicate's samples.
template <class T>
struct Valuation {
  Shape shape;  // whose batch is kSamplesInAStep
  Table<T> table;
  const double* parameters;
  u32 replicate;
  u64 first_sample;
  u32 samples;
  const double* points;  // [count][dimension]
  int count;
  double* values;  // [count][the cost, then the further outputs][stride]
  i64 stride;
};

}  // namespace freemessage::detail

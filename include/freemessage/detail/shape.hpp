// The plain data that describes chains to every back end.
#pragma once

#include "freemessage/detail/base.hpp"
#include "freemessage/detail/random.hpp"

namespace freemessage::detail {

enum class Method : int { free_message, message, sgd, adaptive };
enum class Domain : int { free, box, ball, simplex };
enum class Schedule : int { constant, decaying, automatic };
enum class Power : int { one, two, general };

/// What chains must have in common to run in one launch: everything that steers control flow.
struct Shape {
  u64 seed;
  u64 steps;
  u64 pilot;  // steps during which the automatic schedule still learns
  int dimension;
  int batch;
  int directions;
  int parameters;  // of the cost
  Method method;
  Domain domain;
  Schedule schedule;
  Power power;
  Phase phase;
  bool softplus;
  bool probes_inside;
  bool floating_floor;  // z has no fixed floor, because eta = 0
};

/// How much noise one evaluation of a generic cost consumes.
struct Appetite {
  int normals;
  int words;
  int rows;
};

/// Data rows, one after another.
template <class T>
struct Table {
  const T* values;
  u32 rows;
  int columns;
  FM_DEVICE const T* row(u32 index) const { return values + u64{index} * columns; }
};

/// scale * (n + offset)^-exponent
template <class Real>
struct Decay {
  Real scale, exponent;
};

/// A chain's numeric settings. The cost's parameters follow them in memory.
template <class Real>
struct Settings {
  Real c, p, eta, sharpness;
  Real y_lower, y_upper, z_lower, z_upper;
  Real radius;  // of the ball, or the simplex's total
  Real escape;  // x times this overflows once the chain has run away; 0 on a bounded domain
  Decay<Real> alpha, beta, gamma;
  Real offset;
  Real mu, unit;  // 0 leaves the choice to the automatic schedule
  Real reach;     // the automatic schedule's first guess at the distance to go
  Real pull;      // weight of the proximal term |x - origin|^2 / 2
};

/// The automatic schedule's mu, as a share of the distance that the chain has to go.
constexpr double kMuShare = 1e-3;

enum class Fault : int { none, cost, probe, diverged, score };

/// The numbers that a chain carries from step to step, besides its vectors.
template <class Real>
struct Scalars {
  Real y, z, m;  // trackers of E F, E R^p and the adaptive method's mean weight
  Real alpha, beta, gamma, mu, inverse_mu, unit, inverse_unit;
  Real length, energy, slope_square, step_square;  // the automatic schedule's running estimates
  Real pilot_y, pilot_z;                           // y and z when the pilot ended
  Real fault, fault_step_high, fault_step_low;     // halves of kFaultBits bits are exact in f32
};
constexpr int kFaultBits = 20;

/// A chain's vectors, in the order in which they follow its Scalars in stored state.
enum class Part : int { x, sum, carry, origin, squares, count };

template <template <class> class Record>
inline constexpr int kFields = sizeof(Record<double>) / sizeof(double);

FM_DEVICE constexpr int state_field(Part part, int i, int dimension) {
  return kFields<Scalars> + static_cast<int>(part) * dimension + i;
}
FM_DEVICE constexpr int state_fields(int dimension) {
  return state_field(Part::count, 0, dimension);
}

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
  const u32* config;       // [count], a row of `settings`
  const u32* replicate;    // [count]
  const double* settings;  // [configurations][kFields<Settings> + parameters]
  const double* input;     // [fields][count]
  double* output;          // [fields][count]

  FM_DEVICE double setting(const Shape& shape, int chain, int field) const {
    return settings[u64{config[chain]} * (kFields<Settings> + shape.parameters) + field];
  }
  FM_DEVICE u64 index(int field, int chain) const {
    return static_cast<u64>(field) * count + chain;
  }
};

/// The order to run steps [first, last). Input and output are the chains' state.
template <class T>
struct Advance {
  Shape shape;
  Chains chains;
  Table<T> table;
  const T* lower;  // the box's lower corner, or the ball's centre
  const T* upper;
  u64 first, last;
};

/// The order to score one point for each chain, always in f64. Input is the points and output their
/// Scores, followed by the first `kept` costs.
struct Scoring {
  Shape shape;
  Chains chains;
  Table<double> table;
  u32 samples;
  u32 kept;
  bool exact;  // sample i is row i
};

}  // namespace freemessage::detail

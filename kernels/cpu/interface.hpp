// What the CPU kernels offer the rest of the program. It is the same for every instruction set.
#pragma once

#include "freemessage/detail/directions.hpp"
#include "freemessage/detail/updates/rule.hpp"

namespace freemessage::detail {

constexpr int kMaxParameters = 64;

/// Tables end with this many spare values, so that a SIMD load may run past the last row.
constexpr int kTablePadding = 16;

struct CostFacts {
  const char* parameter_names;  // separated by commas
  double defaults[kMaxParameters];
  int parameters;
  int dimension;  // 0 when the study decides
  bool generic;
  const char* output_names;  // separated by commas

  // Only the tracer knows these.
  int constants = 0;
  double operations = 0;       // in an evaluation
  bool takes_bundles = false;  // it compiles for bundle.hpp, and gains by that
  Matrices matrices{};
};

/// Thrown when a cost reads x, or a row, past its end.
struct OutOfRange {
  const char* what;
  int index, size;
};

/// Thrown out of a kernel when the run is asked to stop.
struct Stopped {};

/// The kernels to compile for a cost. Its values always include those in f64, for scoring.
struct CostParts {
  bool f32 = true, f64 = true, gradient = true, value = true;
};

/// A cost compiled for one width. The arguments' types depend on it: see tape.hpp.
struct CpuCost {
  struct Entries {
    void (*value)(const void* evaluation, const void* x, void* value);
    void (*gradient)(const void* evaluation, const void* x, void* value, void* gradient);
    void (*fused_step)(const void* call);  // may be null: see fused_step.hpp
    // For many variables, and null unless a run needs them: see wide_cost.hpp.
    void (*bundle)(const void* evaluation, const void* x, void* values);
    void (*low_rank)(const void* evaluation, const void* point, void* value);
    void (*alone)(const void* evaluation, const void* x, void* values);
  };
  int width;
  CostFacts (*facts)();
  DrawCounts (*rehearse)(int dimension, int columns);
  /// Whether x reaches a whole-number draw, whose derivative is 0. Null if no gradient is taken so.
  bool (*loses_slope)(int dimension, int columns);
  Entries f32, f64;
};

/// A user's update, compiled for one width: see update_kernels.hpp.
struct CpuUpdate {
  UpdateFacts (*facts)();
  void (*f32)(void* step), (*f64)(void* step);
};

/// Chains [first, first + count). When they take steps, there is one in each lane.
struct Pack {
  int first, count;
};

constexpr int kMaxCrew = 16;

/// Up to kMaxCrew packs whose lanes hold the same replicates, and which therefore share every draw.
struct Crew {
  const Pack* packs;
  int size;
};

/// Stands in for a cost that lives elsewhere. A step runs twice: once to collect its points and
/// seeds, and once to consume their costs.
struct Exchange {
  double* points;       // [chains][per_chain][dimension]
  u64* seeds;           // [chains][per_chain]
  const double* costs;  // [chains][per_chain][1 + outputs]
  int per_chain, outputs;
  bool telling;
  void (*evaluate)(void* owner);  // fills `costs`
  void* owner;
};

/// The costs of some items of one step of free-message, so that one machine can evaluate them and
/// another can take the step.
struct ItemCosts {
  static constexpr int kEach = 4;
  double* costs;  // [item from `first` on][kEach]
  int first, last;
  bool are_known;  // and the step reads them. Otherwise they are filled in, and no step is taken.

  FM_DEVICE double& at(int item, int k) const { return costs[i64{item - first} * kEach + k]; }
};

struct CpuContext {
  const CpuCost* cost;
  DrawCounts draw_counts;
  Exchange* exchange;
  const int* stop;                                    // nonzero asks kernels to throw Stopped
  void (*tailored_step)(const void* call) = nullptr;  // for this shape: see tailored_step.hpp
  const CpuUpdate* update = nullptr;
  const ItemCosts* item_costs = nullptr;  // for advance_wide
};

/// Runs `work(context, part)` for each part below `parts`, on threads.
struct Fork {
  int parts;
  void (*run)(int parts, void (*work)(void* context, int part), void* context);
};

/// Arrays that the kernels for directions read or write are padded to a multiple of this.
constexpr int kDirectionPiece = 256;

/// Pairs of points, centre + width u and centre - width u, for the directions u from `first` on.
template <class T>
struct Probes {
  DirectionSource source;
  u64 first;
  int dimension, rank;
  const Matrices* matrices;
  T width, unit;
  const T* centre;
  const T* given;          // one direction for all the pairs, or null
  const T *lower, *upper;  // or null
};

/// The task of evaluating pairs of probes. The valuation's `count` is that of the pairs.
template <class T>
struct Probing : Valuation<T> {
  Probes<T> probes;
  const u32* picks;  // [pair][stride]: its samples, counted from `first_sample` within one step
};

/// One evaluation, at a point of plain numbers.
template <class T>
struct LoneEvaluation {
  const Shape* shape;
  Table<T> table;
  const double* parameters;
  u32 replicate;
  u64 step;
  u32 slot, forced_row;
};

enum class Distribution : int { normal, uniform };

struct CpuEngine {
  template <class T>
  struct Entries {
    void (*advance)(const CpuContext&, const Advance<T>&, Crew);
    /// One chain of a method that fills lanes, with its minibatch across the lanes and threads.
    void (*advance_wide)(const CpuContext&, const Advance<T>&, int chain, Fork);
    /// With an Exchange.
    void (*advance_together)(const CpuContext&, const Advance<T>&, const Crew* crews, int count);
    void (*evaluate)(const CpuContext&, const Valuation<T>&);
    void (*probe)(const CpuContext&, const Probing<T>&);
    /// Writes one pair's points. At low rank they are as in Matrices::numbers_in_probe.
    void (*spell_out)(const Probes<T>&, int pair, T* ahead, T* behind);
  };
  int width;
  Entries<float> f32;
  Entries<double> f64;
  void (*score)(const CpuContext&, const Scoring&, Pack chains, Fork);
  /// out[i][k] for k below `columns`: the `call`-th block of noise of the sample seeds[i].
  void (*draw_seeded)(Distribution, const u64* seeds, u64 count, u32 call, int columns,
                      double* out);
  /// Normals [first, first + count) of the sum of weights[n] times direction `direction` + n.
  void (*add_up)(const DirectionSource&, DirectionStream, u64 direction, const float* weights,
                 int directions, int first, int count, float* out);
  /// out[rows][columns] = the sum over n of a[n][row] b[n][column], where n steps by `stride`.
  void (*add_outer)(const float* a, const float* b, i64 stride, int terms, int rows, int columns,
                    float* out);
  /// Draws `steps` times what a step of the paper's problem draws, and does nothing else.
  void (*draw_only)(u32 first_replicate, u64 steps);
  const CpuCost* built_in;  // in the order of FM_BUILT_IN_COSTS
};

template <class T, class Owner>
FM_DEVICE const auto& entries(const Owner& owner) {
  if constexpr (sizeof(T) == 4)
    return owner.f32;
  else
    return owner.f64;
}

}  // namespace freemessage::detail

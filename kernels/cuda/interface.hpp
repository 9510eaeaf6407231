// What the host and the CUDA kernels agree on.
#pragma once

#include "freemessage/detail/directions.hpp"
#include "freemessage/detail/state.hpp"

namespace freemessage::detail {

/// How the threads of a launch share the work.
enum class Layout : int {
  thread,     // a thread for each chain
  batch,      // a block for each chain, its threads sharing the minibatch: not the CPU's bits
  dimension,  // a block for each chain or item, its threads sharing the coordinates
};

constexpr int kChainsPerBlock = 64;  // small blocks spread a few thousand chains over a whole GPU
constexpr int kTeamThreads = 256;    // of a cooperative kernel compiled ahead of time

/// Up to these dimensions a thread's vectors are arrays, which the compiler keeps in registers.
FM_DEVICE constexpr bool fits_registers(int dimension, int bytes_per_number) {
  return dimension > 0 && dimension <= (bytes_per_number == 4 ? 32 : 16);
}

// To keep a user's build short, the kernels that are compiled ahead of time serve only these risks
// and domains in fused chains.
using PrecompiledRisks = List<Semideviation>;
using PrecompiledDomains = List<Free, Box, Ball, Simplex>;

/// Four drawn numbers: the bits of normals, words, or the indices of rows.
struct alignas(16) Quad {
  u32 bits[4];
};

/// Where one replicate's draws for one step lie, in Quads: each sample, and then each direction.
struct DrawnLayout {
  int normals, words, rows;  // of a sample
  int sides, batch, direction, items;

  FM_DEVICE constexpr DrawnLayout(const Shape& shape, DrawCounts counts, MethodFacts method)
      : normals(divide_up(counts.normals, 4)),
        words(divide_up(counts.words, 4)),
        rows(divide_up(counts.rows, 4)),
        sides(method.samples),
        batch(shape.batch),
        direction(divide_up(method.normals, 4)),
        items(shape.items()) {}

  FM_DEVICE constexpr u64 of_sample(u64 b, int side) const {
    return (b * sides + side) * (normals + words + rows);
  }
  FM_DEVICE constexpr u64 of_direction(u64 slot) const {
    return of_sample(batch, 0) + slot * direction;
  }
  FM_DEVICE constexpr u64 size() const { return of_direction(items); }
  /// Threads that draw them: one for each slot of the minibatch.
  FM_DEVICE constexpr int slots() const { return direction > 0 ? items : batch; }
};

/// Draws that one launch makes ahead of the steps of the next, once for all the configurations.
struct Drawn {
  Quad* quads;  // [step of the launch][place in the DrawnLayout][replicate]
  u32 first_replicate, replicates;
};

constexpr int kMostBoundsInLaunch = 64;

/// What a block hands on: its sum of G, its Sums, and its method's Base.
FM_DEVICE int partial_sum_size(const Shape& shape) { return shape.dimension + 2 * kFields<Sums>; }

template <class T>
struct AdvanceLaunch {
  /// With several blocks for a chain, a step takes several launches.
  enum class Part : int {
    bases,  // a block for each sample evaluates what its directions share
    terms,  // each block sums its share of the minibatch
    total,  // a block for each chain adds those, and ends the step if they were the last
  };

  Advance<T> task;  // whose input and output are the same memory
  T* scratch;
  u64 scratch_size;  // of one thread, or of one block whose threads share the coordinates
  Drawn drawn;
  T* partial_sums;  // [chain][its blocks, and one more][partial_sum_size]
  int blocks_per_chain;
  Part part;
  int first_item;  // in Layout::dimension, the blocks take so many items from this one on
  T bounds[kMostBoundsInLaunch];  // a small box's geometry, which instructions can read from here
};

/// output[field][i] = input[field][chosen[i]], with a thread for each number.
struct GatherLaunch {
  const double* input;
  double* output;
  const u32* chosen;
  u64 inputs, outputs, fields;
};

/// A thread for each block of samples of each chain takes turns [first, last) of one pass. With no
/// turns, a thread for each chain ends the pass.
struct ScoreLaunch {
  Scoring task;
  double* scorers;  // [field][chain]
  double* tallies;  // [field][chain][block]
  int pass;
  u32 first, last;
};

/// A thread for each sample of each point.
template <class T>
struct ValuesLaunch {
  Shape shape;
  Chains chains;    // whose input is the number of each point's first sample, or of all
  const T* points;  // [coordinate][point]
  Table<T> table;
  u32 samples;
  bool lists_samples = false;
  // At a rank above 0 the points are as in Matrices::numbers_in_probe, around the settings'
  // centres.
  int rank = 0;
  Matrices matrices{};
};

/// Where a row of settings has the width, the unit and the centre: see backend/probe_requests.hpp.
FM_DEVICE const double* probe_settings(const Shape& shape, const Chains& chains, int chain) {
  return chains.settings + u64{chains.config[chain]} * chains.settings_size + kFields<Settings> +
         shape.parameters;
}

/// A thread for each Philox block of each pair's direction writes four numbers of both probes.
struct ProbesLaunch {
  Shape shape;
  Chains chains;             // both probes of each pair
  const double* directions;  // the number of each pair's
  const double* bounds;      // lower and then upper, or null
  void* points;              // as in ValuesLaunch
  bool single_precision, has_given_direction;
  int rank;
  Matrices matrices;

  FM_DEVICE static int blocks_for(int normals) { return 16 * divide_up(normals, 64); }
  FM_DEVICE int factors() const { return matrices.factors_before(matrices.count, rank); }
  FM_DEVICE u64 threads() const {
    return static_cast<u64>(blocks_for(shape.dimension) + blocks_for(factors())) *
           (chains.count / 2);
  }
};

/// A thread for each Philox block of a direction adds up `count` of them, from `first` on.
struct DirectionSumLaunch {
  DirectionSource source;
  u64 first;
  const float* weights;
  int count, dimension;
  float* sums;
};

/// The kernels of a cost that was compiled ahead of time.
struct CudaCost {
  const void* advance[2][3];  // [f32, f64][Layout]
  const void* evaluate[2];
  const void* score;
  /// Launches one of them through the caller's own CUDA runtime, and returns its status.
  int (*launch)(const void* kernel, unsigned blocks, int threads, void* argument, void* stream);
  /// Of one of them, for each thread; 0 if the runtime cannot tell.
  u64 (*local_bytes)(const void* kernel);
};

}  // namespace freemessage::detail

// What the host and the CUDA kernels agree on.
#pragma once

#include "freemessage/detail/state.hpp"

namespace freemessage::detail {

/// How the threads of a launch share the work.
enum class Layout : int {
  thread,     // a thread for each chain: the CPU's bits
  batch,      // a block for each chain, its threads sharing the minibatch
  dimension,  // a block for each chain, its threads sharing the coordinates
};

constexpr int kChainsPerBlock = 64;  // small blocks spread a few thousand chains over a whole GPU
constexpr int kTeamThreads = 256;    // of a cooperative kernel compiled ahead of time

/// Up to these dimensions a thread's vectors are arrays, which the compiler keeps in registers.
FM_DEVICE constexpr bool fits_registers(int dimension, int bytes_per_number) {
  return dimension > 0 && dimension <= (bytes_per_number == 4 ? 32 : 16);
}

// To keep a user's build short, the kernels that are compiled ahead of time serve only these risks
// and domains under the methods that descend, and only this many linear constraints under `auto`.
using PrecompiledRisks = List<Semideviation>;
using PrecompiledDomains = List<Free, Box, Ball, Simplex>;
constexpr int kPrecompiledRows = 8;

template <class T>
struct AdvanceLaunch {
  Advance<T> task;  // whose input and output are the same memory
  T* scratch;
  u64 scratch_size;  // of one thread, or of one block whose threads share the coordinates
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

constexpr int kSortThreads = 128, kSortItems = 8, kSortTile = kSortThreads * kSortItems;

/// With `run` 0, a block for each tile sorts it. Otherwise a thread for each value merges the
/// sorted runs of that length in pairs.
struct SortLaunch {
  const double* input;
  double* output;
  u64 count, run;
};

/// The kernels of a cost that was compiled ahead of time.
struct CudaCost {
  const void* advance[2][3];      // [f32, f64][Layout]
  const void* advance_others[2];  // for the methods that do not descend
  const void* score;
};

}  // namespace freemessage::detail

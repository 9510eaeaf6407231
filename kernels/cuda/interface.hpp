// What the host and the CUDA kernels agree on.
#pragma once

#include "freemessage/detail/shape.hpp"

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

/// Numbers of scratch memory for one chain's vectors: its state, G, the probe and the directions.
FM_DEVICE constexpr u64 scratch_size(int dimension) {
  return static_cast<u64>(static_cast<int>(Part::count) + 4) * dimension + 4;
}

template <class T>
struct AdvanceLaunch {
  Advance<T> order;  // whose input and output are the same memory
  T* scratch;
};

/// Samples [first, last) of one pass. Between launches the output holds each chain's Scorer.
struct ScoreLaunch {
  Scoring order;
  int pass;
  u32 first, last;
};

/// The kernels of a cost that was compiled ahead of time.
struct CudaCost {
  const void* advance[2][3];  // [f32, f64][Layout]
  const void* score;
};

}  // namespace freemessage::detail

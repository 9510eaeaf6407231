#pragma once

#include "ptx/program.hpp"

namespace ptx {

struct Launch {
  unsigned blocks = 1, threads = 1;
  std::size_t dynamic_shared_bytes = 0;
  void** arguments = nullptr;
  int device = 0;
};

/// Summed over all threads.
struct Counts {
  Word instructions = 0;
  Word global_loads = 0, global_stores = 0, local_accesses = 0;
};

/// Runs the blocks in order. In a block, each thread runs until it has to wait for others, so a
/// missing barrier shows as a wrong result even where the race check does not reach.
void execute(const Kernel& kernel, const Launch& launch, Counts& counts);

}  // namespace ptx

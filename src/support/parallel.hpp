// Threads for the kernels. They are our own and not OpenMP's, so that a wheel needs no libgomp and
// a forked process can still run a study.
#pragma once

#include <algorithm>
#include <functional>
#include <vector>

namespace freemessage::detail {

/// OMP_NUM_THREADS if that is set, and otherwise the cores that this process may use.
int usual_threads();
/// As many as were asked for, or for 0 the usual number.
inline int threads_for(int asked) { return asked > 0 ? asked : usual_threads(); }

/// Runs `work(i)` for each i below `count`, and rethrows the first exception on the caller's
/// thread.
void parallel_for(int count, int threads, const std::function<void(int)>& work);

/// Writes a long output in pieces. Threads call `fill(i, piece)` for each i below `count`, while
/// one of them calls `emit(piece)` on the pieces before, in order. The pieces start as `blank` and
/// are used again, so `emit` must leave each one empty. It returns false if it could not write,
/// and then no more are filled.
template <class Piece>
void write_in_pieces(size_t count, int threads, const Piece& blank, auto fill, auto emit) {
  const size_t batch = std::min<size_t>(count, threads == 1 ? 1 : 4 * threads);
  std::vector<Piece> filling(batch, blank), filled(batch, blank);
  size_t waiting = 0;
  bool writes = true;
  for (size_t next = 0; writes && (next < count || waiting > 0); filling.swap(filled)) {
    const size_t taken = std::min(batch, count - next);
    parallel_for(1 + static_cast<int>(taken), count > 1 ? threads : 1, [&](int job) {
      if (job > 0) return fill(next + job - 1, filling[job - 1]);
      for (size_t n = 0; writes && n < waiting; ++n) writes = emit(filled[n]);
    });
    next += waiting = taken;
  }
}

}  // namespace freemessage::detail

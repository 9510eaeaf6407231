// Threads for the kernels. They are our own and not OpenMP's, so that a wheel needs no libgomp and
// a forked process can still run a study.
#pragma once

#include <functional>

namespace freemessage::detail {

/// OMP_NUM_THREADS if that is set, and otherwise the cores that this process may use.
int usual_threads();

/// Runs `work(i)` for each i below `count`, and rethrows the first exception on the caller's
/// thread.
void parallel_for(int count, int threads, const std::function<void(int)>& work);

}  // namespace freemessage::detail

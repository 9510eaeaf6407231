#pragma once

#include <atomic>
#include <exception>

namespace freemessage::detail {

/// Runs `work(i)` for each i below `count`, and rethrows the first exception on the caller's
/// thread.
template <class Work>
void parallel_for(int count, int threads, Work work) {
  if (threads == 1 || count == 1) {
    for (int i = 0; i < count; ++i) work(i);
    return;
  }
  std::exception_ptr error;
  std::atomic<bool> failed = false;
#pragma omp parallel for schedule(dynamic) num_threads(threads)
  for (int i = 0; i < count; ++i) {
    try {
      if (!failed) work(i);
    } catch (...) {
      if (!failed.exchange(true)) error = std::current_exception();
    }
  }
  if (error) std::rethrow_exception(error);
}

}  // namespace freemessage::detail

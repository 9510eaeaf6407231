#include "support/parallel.hpp"

#include <pthread.h>
#include <sched.h>

#include <atomic>
#include <thread>

#include "support/common.hpp"
#include "support/stopwatch.hpp"

namespace freemessage::detail {
namespace {

/// Waking a sleeping thread takes longer than a step of a wide minibatch, so this spins at first.
template <class Done>
void await(const std::atomic<u32>& value, Done done) {
  constexpr double kSpinSeconds = 1e-4;
  const Stopwatch watch;
  for (u32 seen = value; !done(seen); seen = value) {
    if (watch.seconds() > kSpinSeconds) value.wait(seen);
  }
}

/// The helpers of one calling thread. They stay between its calls.
class ThreadPool {
 public:
  explicit ThreadPool(int helpers) {
    try {
      while (std::ssize(threads_) < helpers) threads_.emplace_back(&ThreadPool::serve, this);
    } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): fewer give the same bits
    }
  }
  ThreadPool(const ThreadPool&) = delete;
  ThreadPool& operator=(const ThreadPool&) = delete;
  ~ThreadPool() {
    start(nullptr);
    for (std::thread& thread : threads_) thread.join();
  }

  /// Runs the job on every helper and on the caller. It must not throw.
  void run(const std::function<void()>& job) {
    start(&job);
    job();
    await(working_, [](u32 count) { return count == 0; });
  }

 private:
  void start(const std::function<void()>* job) {
    job_ = job;
    working_ = static_cast<u32>(threads_.size());
    ++round_;
    round_.notify_all();
  }

  void serve() {
    for (u32 served = 0;; ++served) {
      await(round_, [&](u32 round) { return round != served; });
      if (job_ == nullptr) return;
      (*job_)();
      if (--working_ == 0) working_.notify_one();
    }
  }

  const std::function<void()>* job_ = nullptr;
  std::atomic<u32> round_ = 0, working_ = 0;
  std::vector<std::thread> threads_;
};

thread_local std::unique_ptr<ThreadPool> own_pool;
thread_local int own_pool_threads = 0;

ThreadPool& pool_of(int threads) {
  // A forked child has none of the helpers, so it must neither use nor join them.
  [[maybe_unused]] static const int watches_forks = pthread_atfork(
      nullptr, nullptr, [] { [[maybe_unused]] const auto* lost = own_pool.release(); });
  if (!own_pool || own_pool_threads != threads)
    own_pool = std::make_unique<ThreadPool>(threads - 1);
  own_pool_threads = threads;
  return *own_pool;
}

}  // namespace

int usual_threads() {
  if (const char* given = std::getenv("OMP_NUM_THREADS"); given != nullptr && std::atoi(given) > 0)
    return std::min(std::atoi(given), 4096);
  cpu_set_t cores;
  if (sched_getaffinity(0, sizeof cores, &cores) == 0) return CPU_COUNT(&cores);
  return static_cast<int>(std::max(1U, std::thread::hardware_concurrency()));
}

void parallel_for(int count, int threads, const std::function<void(int)>& work) {
  thread_local bool is_inside = false;
  if (threads == 1 || count <= 1 || is_inside) {
    for (int i = 0; i < count; ++i) work(i);
    return;
  }
  std::exception_ptr error;
  std::atomic<bool> failed = false;
  std::atomic<int> next = 0;
  pool_of(threads).run([&] {
    is_inside = true;
    try {
      for (int i = next++; i < count && !failed; i = next++) work(i);
    } catch (...) {
      if (!failed.exchange(true)) error = std::current_exception();
    }
    is_inside = false;
  });
  if (error) std::rethrow_exception(error);
}

}  // namespace freemessage::detail

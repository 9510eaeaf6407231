// Ask and tell is an ordinary run on a thread of its own, whose cost waits for the caller.
#include "freemessage/ask_tell.hpp"

#include <condition_variable>
#include <mutex>
#include <thread>

#include "freemessage/kernels/cpu/interface.hpp"
#include "support/common.hpp"

namespace freemessage {

struct AskTell::Channel {
  std::mutex mutex;
  std::condition_variable changed;
  std::optional<Query> query;  // while the run waits for costs
  std::span<double> costs;
  bool abandoned = false, ended = false;
  std::optional<Result> result;
  std::exception_ptr error;
  std::thread thread;

  void wait_for_costs(const Query& asked, std::span<double> out) {
    std::unique_lock lock(mutex);
    query = asked;
    costs = out;
    changed.notify_all();
    changed.wait(lock, [&] { return !query || abandoned; });
    if (abandoned) throw detail::Stopped{};
  }

  void solve(Study study, const Options& options) {
    try {
      study.set_cost(
          [this](const Query& asked, std::span<double> out) { wait_for_costs(asked, out); });
      result = run(study, options);
    } catch (...) {
      error = std::current_exception();
    }
    const std::lock_guard lock(mutex);
    ended = true;
    changed.notify_all();
  }

  /// Returns once the run has a query or has ended, and throws if it ended in an error.
  std::unique_lock<std::mutex> settle() {
    std::unique_lock lock(mutex);
    changed.wait(lock, [&] { return query || ended; });
    if (error) std::rethrow_exception(error);
    return lock;
  }

  ~Channel() {
    {
      const std::lock_guard lock(mutex);
      abandoned = true;
    }
    changed.notify_all();
    if (thread.joinable()) thread.join();
  }
};

AskTell::AskTell(const Study& study, const Options& options)
    : channel_(std::make_unique<Channel>()) {
  channel_->thread = std::thread(&Channel::solve, channel_.get(), study, options);
  channel_->settle();
}

AskTell::~AskTell() = default;

bool AskTell::done() const {
  const auto lock = channel_->settle();
  return channel_->ended;
}

Query AskTell::ask() const {
  const auto lock = channel_->settle();
  if (!channel_->query) detail::reject("ask: the run is done");
  return *channel_->query;
}

void AskTell::tell(std::span<const double> costs) {
  const auto lock = channel_->settle();
  if (!channel_->query) detail::reject("tell: the run is done");
  if (costs.size() != channel_->costs.size())
    detail::reject("tell: expected {} costs, one for each point, but got {}",
                   channel_->costs.size(), costs.size());
  std::copy(costs.begin(), costs.end(), channel_->costs.begin());
  channel_->query.reset();
  channel_->changed.notify_all();
}

Result AskTell::result() const {
  const auto lock = channel_->settle();
  if (!channel_->result) detail::reject("result: the run is not done; go on asking and telling");
  return *channel_->result;
}

}  // namespace freemessage

// Ask and tell is an ordinary run on a thread of its own, whose cost waits for the caller.
#include "freemessage/ask_tell.hpp"

#include <condition_variable>
#include <mutex>
#include <sstream>
#include <thread>

#include "api/journal.hpp"
#include "api/session.hpp"
#include "freemessage/kernels/cpu/interface.hpp"
#include "run/unfinished.hpp"
#include "support/access.hpp"
#include "support/hash.hpp"

namespace freemessage {
namespace {

using detail::Journal;

std::string hash_query(const Query& query) {
  return detail::Hasher()
      .add_bytes(query.points.data(), query.points.size_bytes())
      .add_bytes(query.seeds.data(), query.seeds.size_bytes())
      .hex();
}

}  // namespace

struct AskTell::Channel {
  std::mutex mutex;
  std::condition_variable changed;
  std::optional<Query> query;  // while the run waits for costs
  std::span<double> costs;
  bool abandoned = false, ended = false;
  std::optional<Result> result;
  std::exception_ptr error;
  std::thread thread;

  const detail::Plan* plan = nullptr;
  const detail::RunRecord* record = nullptr;
  Journal journal;      // whose checkpoint is empty while the record itself would do
  size_t replayed = 0;  // of the journal's answers

  [[nodiscard]] std::string checkpoint() const {
    std::ostringstream out;
    detail::write_checkpoint(out, *record);
    return std::move(out).str();
  }

  void answer(const Query& asked, std::span<double> out) {
    std::string hash = hash_query(asked);
    std::vector<Journal::Answer>& answers = journal.answers;
    if (replayed < answers.size() && answers[replayed].query == hash &&
        answers[replayed].costs.size() == out.size()) {
      std::ranges::copy(answers[replayed++].costs, out.begin());
      return;
    }
    answers.resize(replayed);  // another release may ask other questions
    wait_for_costs(asked, out);
    answers.push_back({std::move(hash), {out.begin(), out.end()}});
    ++replayed;
  }

  void wait_for_costs(const Query& asked, std::span<double> out) {
    std::unique_lock lock(mutex);
    query = asked;
    costs = out;
    changed.notify_all();
    changed.wait(lock, [&] { return !query || abandoned; });
    if (abandoned) throw detail::Stopped{};
  }

  void solve(Study study, Options options) {
    try {
      study.set_cost([this](const Query& asked, std::span<double> out) { answer(asked, out); });
      options.on_step = [this, own = options.on_step](const Step& step) {
        // Scoring changes the record bit by bit.
        journal = {step.number == step.steps ? checkpoint() : std::string(), {}};
        replayed = 0;
        if (own) own(step);
      };
      const detail::Hooks hooks{
          .on_start = [this](const detail::Plan& planned, const detail::RunRecord& running) {
            plan = &planned;
            record = &running;
            journal.checkpoint = checkpoint();
          }};
      const detail::Document& document = detail::Access::document(study);
      std::istringstream saved(journal.checkpoint);
      result = journal.checkpoint.empty()
                   ? detail::run_study(document, options, hooks)
                   : detail::resume_record(detail::read_checkpoint(saved, "the saved solver"),
                                           document, options, hooks);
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

AskTell::AskTell(const Study& study, const Options& options, const std::string& saved)
    : channel_(std::make_unique<Channel>()) {
  channel_->journal = Journal::from_bytes(saved);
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
  return channel_->result ? *channel_->result
                          : detail::unfinished_result(*channel_->plan, *channel_->record);
}

std::string AskTell::save() const {
  const auto lock = channel_->settle();
  if (channel_->result) return Journal{channel_->result->to_bytes(), {}}.to_bytes();
  Journal journal = channel_->journal;
  if (journal.checkpoint.empty()) journal.checkpoint = channel_->checkpoint();
  return journal.to_bytes();
}

}  // namespace freemessage

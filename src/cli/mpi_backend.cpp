#include "cli/mpi_backend.hpp"

#include "backend/balance.hpp"
#include "backend/external.hpp"
#include "backend/shared_steps.hpp"
#include "backend/split.hpp"
#include "support/stopwatch.hpp"
#include "support/text.hpp"

namespace freemessage::cli {
namespace {

using namespace detail;  // NOLINT(google-build-using-namespace): this file is a back end too

/// Rank 0's dealings with one worker. It leaves no answer unread, even after an error, so that the
/// worker is never left sending.
class Line {
 public:
  Line(MpiLink& link, int rank, const int* stop) : link_(link), rank_(rank), stop_(stop) {}
  Line(const Line&) = delete;
  Line& operator=(const Line&) = delete;
  ~Line() {
    try {
      for (; owed_ > 0; --owed_) link_.receive(rank_, stop_);
      if (holds_) link_.send(rank_, Message().put_one(Order::release), stop_);
    } catch (...) {  // NOLINT(bugprone-empty-catch): the link is broken, and the run is ending
    }
  }

  void send(Message order, int answers = 1) {
    link_.send(rank_, std::move(order), stop_);
    owed_ += answers;
  }
  /// The worker keeps the chains for as long as this line lasts.
  void hand_over(const Request& whole, Share& share) {
    send(order_for(Order::hold, whole, share));
    holds_ = true;
  }
  Message answer() {
    --owed_;
    Message reply = link_.receive(rank_, stop_);
    if (const auto problem = reply.take<std::string>(); !problem.empty())
      fail("rank {}: {}", rank_, problem);
    return reply;
  }

 private:
  MpiLink& link_;
  int rank_;
  const int* stop_;
  int owed_ = 0;
  bool holds_ = false;
};

/// Chains that a worker holds. Each `start` must have its `wait`.
class RemoteResident final : public Resident {
 public:
  RemoteResident(MpiLink& link, int rank, const int* stop) : line_(link, rank, stop) {}

  Line& line() { return line_; }
  /// That the last slice took on the worker.
  [[nodiscard]] double seconds() const { return seconds_; }

  void begin_fetch() override { saves_ = true; }
  void start(u64 first, u64 last) override {
    line_.send(Message().put_one(Order::step).put_one(Slice{first, last, saves_}), saves_ ? 2 : 1);
  }
  void end_fetch(double* state) override {
    saves_ = false;
    std::ranges::copy(numbers(), state);
  }
  void wait() override { seconds_ = line_.answer().take_one<double>(); }
  void fetch(double* state) override {
    line_.send(Message().put_one(Order::fetch));
    std::ranges::copy(numbers(), state);
  }
  std::vector<double> fetch_some(std::span<const u32> chains) override {
    line_.send(Message().put_one(Order::fetch_some).put(chains));
    return numbers();
  }

 private:
  std::vector<double> numbers() { return line_.answer().take<std::vector<double>>(); }

  Line line_;
  double seconds_ = 0;
  bool saves_ = false;
};

/// A tile of which each rank holds a share.
class ClusterResident final : public SplitResident {
 public:
  /// With a `balance`, there is a part for every rank, and their speeds are measured for it.
  ClusterResident(std::vector<Part> held, const Request& whole, MpiLink& link, Balance* balance,
                  double moving_seconds)
      : SplitResident(std::move(held), whole),
        link_(link),
        balance_(balance),
        moving_seconds_(moving_seconds) {
    for (const Part& part : parts()) workload_.chains.push_back(part.count);
    workload_.seconds.resize(parts().size());
    link_.set_patience(kLeadersPatience);
  }
  ~ClusterResident() override { link_.set_patience(0); }

  void begin_fetch() override {
    saves_ = true;
    SplitResident::begin_fetch();
  }

  void start(u64 first, u64 last) override {
    watch_.restart();
    // Rank 0's own part comes last, since a long queue of launches blocks its caller.
    for (size_t n = parts().size(); n > 0; --n) parts()[n - 1].chains->start(first, last);
  }

  void wait() override {
    // A slice that carried a checkpoint says little about a rank's speed.
    const bool is_timed = !std::exchange(saves_, false) && balance_ != nullptr;
    for (size_t rank = 0; rank < parts().size(); ++rank) {
      Resident& part = *parts()[rank].chains;
      part.wait();
      if (is_timed)
        workload_.seconds[rank] +=
            rank == 0 ? watch_.seconds() : static_cast<RemoteResident&>(part).seconds();
    }
    if (is_timed) balance_->learn(workload_, 1);
  }

  [[nodiscard]] bool is_lopsided() const override {
    return workload_.repays_a_new_deal(moving_seconds_);
  }

 private:
  MpiLink& link_;
  Balance* balance_;
  double moving_seconds_;
  Workload workload_;  // of all the slices so far, so that jitter averages out
  Stopwatch watch_;
  bool saves_ = false;
};

class MpiBackend final : public Backend {
 public:
  MpiBackend(MpiLink& link, Rank own, std::vector<Json> ranks, const int* stop)
      : link_(link),
        own_(std::move(own)),
        ranks_(std::move(ranks)),
        stepping_(ranks_.size()),
        scoring_(ranks_.size()),
        stop_(stop) {
    // Where a chain's rounding depends on its rank, the clock must not decide that.
    const auto rounds = [](const Json& rank) {
      return rank["name"] == "cuda" && contains(rank["kernels"], Json("batch"));
    };
    follows_speed_ = std::ranges::none_of(ranks_, rounds) || std::ranges::all_of(ranks_, rounds);
  }

  [[nodiscard]] Json describe() const override {
    Json description = own_.backend().describe();
    description["ranks"] = link_.size();
    description["shared_steps"] = shared_steps_.taken();
    description["shares"] = stepping_.shares();
    description["description"] = fmt::format("{} MPI ranks; the first has {}", link_.size(),
                                             display(description["description"]));
    return description;
  }

  [[nodiscard]] size_t capacity() const override {
    size_t total = 0;
    for (const Json& rank : ranks_) total += rank["capacity"].integer();
    return total;
  }
  [[nodiscard]] bool is_wide() const override {
    return std::ranges::any_of(ranks_, [](const Json& rank) { return rank["name"] == "cuda"; });
  }

  void execute(const Request& request) override {
    // The steps of a function or a program are taken here, so that each call is recorded.
    if (request.caller != nullptr) return own_.backend().execute(request);
    const auto has_lanes = [](const Json& rank) {
      return rank["name"] == "cpu" && rank["isa"] != "scalar";
    };
    if (shared_steps_.suit(request) && std::ranges::all_of(ranks_, has_lanes))
      return shared_steps_.execute(request);
    deal_out(request);
  }

  /// A round's answers reach the record together, so it has no more calls than there are workers,
  /// unless calls are so quick that the messages would take longer.
  void call(const Group& group, const Query& query, std::span<double> answers) override {
    constexpr double kSecondsForARound = 0.01;
    size_t workers = 0;
    for (const Json& rank : ranks_) workers += rank["workers"].integer();
    std::optional<Stopwatch> watch;
    call_by_requests(*this, group, query, answers, [&] {
      if (watch)
        turns_ = watch->seconds() < kSecondsForARound ? std::min(2 * turns_, size_t{1024})
                                                      : (turns_ + 1) / 2;
      watch.emplace();
      return turns_ * workers;
    });
  }

  /// Without a GPU rank 0 keeps the state, so that a rank that dies takes only a slice with it.
  std::unique_ptr<Resident> hold(const Request& request) override {
    if (!is_wide()) return nullptr;
    const Stopwatch watch;
    std::vector<Share> shares = Share::cut(request, stepping_.shares());
    std::vector<SplitResident::Part> parts;
    std::vector<Line*> lines;
    for (int rank = 1; rank < link_.size(); ++rank) {
      Share& share = shares[rank];
      if (share.config.empty()) continue;
      auto remote = std::make_unique<RemoteResident>(link_, rank, stop_);
      lines.emplace_back(&remote->line())->hand_over(request, share);
      parts.push_back({std::move(remote), share.first, share.config.size()});
    }
    if (const size_t count = shares[0].config.size(); count > 0)
      parts.insert(parts.begin(), {own_.hold(shares[0].request(request)), 0, count});
    for (Line* line : lines) line->answer();
    Balance* balance = follows_speed_ && parts.size() == ranks_.size() ? &stepping_ : nullptr;
    // A new deal brings the chains home, and then does all this again.
    return std::make_unique<ClusterResident>(std::move(parts), request, link_, balance,
                                             2 * watch.seconds());
  }

  void sort(std::span<std::vector<double>> columns) override { own_.backend().sort(columns); }
  Totaller totaller(const ChainTable& table, int threads) override {
    return own_.backend().totaller(table, threads);
  }

 private:
  void deal_out(const Request& request) {
    Balance& balance = request.task.work == Work::score ? scoring_ : stepping_;
    const bool has_a_slice_each = request.task.work == Work::items;
    std::vector<Share> shares = Share::cut(
        request, has_a_slice_each ? std::vector<double>(ranks_.size(), 1) : balance.shares());
    Workload workload{{}, std::vector<double>(shares.size())};
    for (const Share& share : shares) workload.chains.push_back(share.config.size());
    std::map<int, Line> lines;
    for (int rank = 1; rank < link_.size(); ++rank) {
      if (workload.chains[rank] == 0) continue;
      Line& line = lines.try_emplace(rank, link_, rank, stop_).first->second;
      line.send(order_for(Order::execute, request, shares[rank]));
    }
    const Stopwatch watch;
    if (workload.chains[0] > 0) own_.backend().execute(shares[0].request(request));
    workload.seconds[0] = watch.seconds();
    for (auto& [rank, line] : lines) {
      Message answer = line.answer();
      shares[rank].output = answer.take<std::vector<double>>();
      workload.seconds[rank] = answer.take_one<double>();
    }
    for (const Share& share : shares) share.give_back(request);
    if (follows_speed_ && !has_a_slice_each)
      balance.learn(workload, 0.5);  // one request's time is noisy
  }

  MpiLink& link_;
  Rank own_;
  std::vector<Json> ranks_;
  Balance stepping_, scoring_;
  bool follows_speed_;
  size_t turns_ = 1;  // calls for each worker in a round
  const int* stop_;
  SharedSteps shared_steps_{own_.backend(), [this](const Request& part) { deal_out(part); },
                            link_.size()};
};

}  // namespace

std::unique_ptr<Backend> make_mpi_backend(MpiLink& link, Rank own, std::vector<Json> ranks,
                                          const int* stop) {
  return std::make_unique<MpiBackend>(link, std::move(own), std::move(ranks), stop);
}

}  // namespace freemessage::cli

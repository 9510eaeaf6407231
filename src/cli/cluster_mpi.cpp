#include <unistd.h>

#include <thread>

#include "api/session.hpp"
#include "cli/cluster.hpp"
#include "cli/mpi_link.hpp"
#include "results/record.hpp"
#include "support/access.hpp"
#include "support/stopwatch.hpp"
#include "support/text.hpp"

namespace freemessage::cli {
namespace {

using namespace detail;  // NOLINT(google-build-using-namespace): this file is a back end too

// Rank 0 sends each worker the study, then requests, then an empty message. The worker answers each
// with an error text, which is empty on success, and its result.

/// Shares this machine's cores among its ranks.
Options rank_options(Options options, const MpiLink& link) {
  if (options.threads == 0) {
    const int fair_share =
        std::max(1, static_cast<int>(sysconf(_SC_NPROCESSORS_ONLN)) / link.local_size());
    options.threads =
        std::min<int>(fair_share, make_cpu_backend(options)->describe()["threads"].integer());
  }
  return options;
}

class MpiBackend final : public Backend {
 public:
  /// `ranks` describes each rank's own back end.
  MpiBackend(MpiLink& link, std::unique_ptr<Backend> own, std::vector<Json> ranks, const int* stop)
      : link_(link), own_(std::move(own)), ranks_(std::move(ranks)), stop_(stop) {
    // Where a chain's rounding depends on its rank, the clock must not decide that.
    const auto rounds = [](const Json& rank) {
      return rank["name"] == "cuda" && rank["kernels"] != Json::array({"thread"});
    };
    follows_speed_ = std::ranges::none_of(ranks_, rounds) || std::ranges::all_of(ranks_, rounds);
    for (std::vector<double>& speeds : speeds_) speeds.assign(ranks_.size(), 1.0 / link.size());
  }

  [[nodiscard]] Json describe() const override {
    Json description = own_->describe();
    description["ranks"] = link_.size();
    description["shares"] = speeds_[0];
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
    std::vector<double>& speeds = speeds_[request.task.scoring ? 1 : 0];
    std::vector<Share> shares = Share::cut(request, speeds);
    for (int rank = 1; rank < link_.size(); ++rank) {
      Share& share = shares[rank];
      if (share.config.empty()) continue;
      Message message;
      message.put(&request.group->index, 1)
          .put(&request.task, 1)
          .put(request.chains.settings, request.settings_size);
      link_.send(
          rank,
          std::move(
              message.put(share.config).put(share.replicate).put(std::exchange(share.input, {}))),
          stop_);
    }
    std::vector<double> seconds(shares.size());
    // Every answer is collected before an error is thrown, so that no worker is left sending.
    std::exception_ptr error;
    try {
      const Stopwatch watch;
      if (!shares[0].config.empty()) own_->execute(shares[0].request(request));
      seconds[0] = watch.seconds();
    } catch (...) {
      error = std::current_exception();
    }
    for (int rank = 1; rank < link_.size(); ++rank) {
      if (shares[rank].config.empty()) continue;
      Message answer = link_.receive(rank, stop_);
      const auto problem = answer.take<std::string>();
      if (problem.empty()) {
        shares[rank].output = answer.take<std::vector<double>>();
        seconds[rank] = answer.take<std::vector<double>>()[0];
      } else if (!error) {
        error = std::make_exception_ptr(RunError(fmt::format("rank {}: {}", rank, problem)));
      }
    }
    if (error) std::rethrow_exception(error);
    for (const Share& share : shares) share.give_back(request);
    if (follows_speed_) learn(speeds, shares, seconds);
  }

  void sort(std::vector<double>& values) override { own_->sort(values); }

 private:
  /// Moves the shares halfway to those that would have had all ranks finish together.
  static void learn(std::vector<double>& speeds, const std::vector<Share>& shares,
                    const std::vector<double>& seconds) {
    constexpr double kTellingSeconds = 0.002;
    if (std::ranges::max(seconds) < kTellingSeconds ||
        std::ranges::any_of(shares, [](const Share& share) { return share.config.empty(); }))
      return;
    const auto speed = [&](size_t rank) {
      return static_cast<double>(shares[rank].config.size()) / std::max(seconds[rank], 1e-6);
    };
    double total = 0;
    for (size_t rank = 0; rank < shares.size(); ++rank) total += speed(rank);
    for (size_t rank = 0; rank < shares.size(); ++rank)
      speeds[rank] = (speeds[rank] + speed(rank) / total) / 2;
  }

  MpiLink& link_;
  std::unique_ptr<Backend> own_;
  std::vector<Json> ranks_;
  std::vector<double> speeds_[2];  // as shares of 1: in stepping, and in scoring
  bool follows_speed_;
  const int* stop_;
};

Json describe_rank(const Backend& backend) {
  Json description = backend.describe();
  description["capacity"] = backend.capacity();
  return description;
}

class Worker {
 public:
  Worker(Options options, Seat seat) : options_(std::move(options)), seat_(seat) {
    options_.on_note = [](const std::string& note) { fmt::print(stderr, "{}\n", note); };
  }

  Message answer(Message message) {
    Message reply;
    try {
      if (backend_) {
        const Stopwatch watch;
        const std::vector<double> output = execute(message);
        reply.put(std::string()).put(output).put(std::vector{watch.seconds()});
      } else {
        const std::string manifest = prepare(message);
        reply.put(std::string()).put(manifest);
      }
    } catch (const std::exception& error) {
      reply.put(std::string(error.what()));
    }
    return reply;
  }

 private:
  std::string prepare(Message& message) {
    const Json study = parse_json(message.take<std::string>(), "the study");
    plan_ =
        make_plan(parse_json_study(study, message.take<std::string>()), select_isa(options_.isa));
    options_.kernel = message.take<std::string>();
    options_.out = message.take<std::string>();
    std::vector<std::string> notes;
    backend_ = make_backend(plan_, options_, notes, seat_);
    return dump(
        {{"manifest", plan_.manifest}, {"backend", describe_rank(*backend_)}, {"notes", notes}});
  }

  std::vector<double> execute(Message& message) {
    Request request{&plan_.groups.at(message.take<std::vector<u32>>()[0]),
                    message.take<std::vector<Task>>()[0],
                    {},
                    0};
    const auto settings = message.take<std::vector<double>>();
    request.chains.settings = settings.data();
    request.chains.settings_size = kFields<Settings> + request.task.shape.parameters;
    request.settings_size = settings.size();
    Share share;
    share.config = message.take<std::vector<u32>>();
    share.replicate = message.take<std::vector<u32>>();
    share.input = message.take<std::vector<double>>();
    backend_->execute(share.request(request));
    return std::move(share.output);
  }

  Options options_;
  Seat seat_;
  Plan plan_;
  std::unique_ptr<Backend> backend_;
};

class MpiCluster final : public Cluster {
 public:
  ~MpiCluster() override {
    try {
      for (int rank = 1; is_joined_ && leads() && !link_.is_broken() && rank < link_.size(); ++rank)
        link_.send(rank, {}, stop_flag({}));
    } catch (...) {
      std::fputs("error: could not dismiss the other ranks\n", stderr);
    }
  }

  [[nodiscard]] bool leads() const final { return link_.rank() == 0; }

  [[nodiscard]] bool all_have(const std::string& job) {
    return is_joined_ = link_.size() > 1 && MpiLink::all_say(job);
  }

  Result run(const Study& study, const Options& options) override {
    return run_study(Access::document(study), options, {factory()});
  }
  Result resume(const fs::path& directory, const Options& options) override {
    return resume_study(directory, nullptr, options, {factory()});
  }

  int serve(const Options& options) override {
    const int* stop = stop_flag(options);
    try {
      Worker worker(rank_options(options, link_), seat());
      for (Message message = link_.receive(0, stop); !message.bytes().empty();
           message = link_.receive(0, stop)) {
        link_.send(0, worker.answer(std::move(message)), stop);
      }
      return 0;
    } catch (const Stopped&) {
      // mpirun kills every rank once one exits, so rank 0 gets a moment to save its checkpoint.
      std::this_thread::sleep_for(std::chrono::milliseconds(700));
      std::_Exit(128 + *stop);
    }
  }

 private:
  [[nodiscard]] Seat seat() const { return {link_.size(), link_.local_rank()}; }

  BackendFactory factory() {
    return [this](const Document& document, const Plan& plan, const Options& options,
                  std::vector<std::string>& notes) -> std::unique_ptr<Backend> {
      std::unique_ptr<Backend> own =
          make_backend(plan, rank_options(options, link_), notes, seat());
      std::vector<Json> ranks{describe_rank(*own)};
      try {
        brief_workers(document, plan, options, ranks, notes);
      } catch (const Stopped&) {
        fail("interrupted before the ranks had started");
      }
      return std::make_unique<MpiBackend>(link_, std::move(own), std::move(ranks),
                                          stop_flag(options));
    };
  }

  /// Adds each worker's back end to `ranks`, and what it has to say to `notes`.
  void brief_workers(const Document& document, const Plan& plan, const Options& options,
                     std::vector<Json>& ranks, std::vector<std::string>& notes) {
    const int* stop = stop_flag(options);
    for (int rank = 1; rank < link_.size(); ++rank) {
      link_.send(rank,
                 Message()
                     .put(dump(document.to_json()))
                     .put(document.directory.string())
                     .put(options.kernel)
                     .put(fs::absolute(options.out).string()),
                 stop);
    }
    std::string error;
    for (int rank = 1; rank < link_.size(); ++rank) {
      Message answer = link_.receive(rank, stop);
      auto problem = answer.take<std::string>();
      if (problem.empty()) {
        Manifest theirs;
        const Json reply = parse_json(answer.take<std::string>(), "a rank's plan");
        read_json(reply["manifest"], theirs);
        ranks.push_back(reply["backend"]);
        for (const Json& note : reply["notes"]) {
          const bool is_news =
              note.text().starts_with("warning") || ranks.back()["name"] != ranks[0]["name"];
          if (is_news && !contains(notes, note.text()))
            notes.push_back(fmt::format("{} (rank {})", note.text(), rank));
        }
        const auto found = differences(plan.manifest, theirs);
        if (!found.empty()) problem = "it differs from rank 0 in " + abridge(found);
      }
      if (error.empty() && !problem.empty()) error = fmt::format("rank {}: {}", rank, problem);
    }
    if (!error.empty()) throw RunError(error);
  }

  MpiLink link_;
  bool is_joined_ = false;
};

}  // namespace

std::unique_ptr<Cluster> join_cluster(const Arguments& arguments) {
  if (launched_ranks() <= 1 || has_a_shard_for_each_task(arguments.options)) return nullptr;
  auto cluster = std::make_unique<MpiCluster>();
  // Ranks that were given different shards or directories are runs of their own.
  const Options& options = arguments.options;
  const std::string job =
      fmt::format("{} {}/{} {}", arguments.command == "resume" ? arguments.path.string() : "",
                  options.shard, options.shards, arguments.command);
  return cluster->all_have(job) ? std::move(cluster) : nullptr;
}

}  // namespace freemessage::cli

#include <unistd.h>

#include <thread>

#include "api/session.hpp"
#include "backend/cuda.hpp"
#include "cli/cluster.hpp"
#include "cli/mpi_link.hpp"
#include "results/record.hpp"
#include "support/access.hpp"
#include "support/text.hpp"

namespace freemessage::cli {
namespace {

using namespace detail;  // NOLINT(google-build-using-namespace): this file is a back end too

// Rank 0 sends each worker the study, then requests, then an empty message. The worker answers each
// with an error text, which is empty on success, and its result.

/// Shares this machine's GPUs and cores among its ranks.
Options rank_options(Options options, const MpiLink& link) {
  std::vector<int> gpus = options.devices;
  if (gpus.empty() && options.backend != "cpu") {
    for (const Gpu& gpu : find_gpus().gpus) gpus.push_back(gpu.index);
  }
  if (!gpus.empty()) options.devices = {gpus[link.local_rank() % gpus.size()]};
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
  MpiBackend(MpiLink& link, std::unique_ptr<Backend> own, const int* stop)
      : link_(link), own_(std::move(own)), stop_(stop) {}

  [[nodiscard]] Json describe() const override {
    Json description = own_->describe();
    description["ranks"] = link_.size();
    description["description"] = fmt::format("{} MPI ranks; the first has {}", link_.size(),
                                             display(description["description"]));
    return description;
  }

  [[nodiscard]] size_t capacity() const override { return own_->capacity() * link_.size(); }

  void execute(const Request& request) override {
    std::vector<Share> shares;
    for (int rank = 0; rank < link_.size(); ++rank) {
      Share& share = shares.emplace_back(Share::cut(request, rank, link_.size()));
      if (rank == 0 || share.config.empty()) continue;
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
    // Every answer is collected before an error is thrown, so that no worker is left sending.
    std::exception_ptr error;
    try {
      own_->execute(shares[0].request(request));
    } catch (...) {
      error = std::current_exception();
    }
    for (int rank = 1; rank < link_.size(); ++rank) {
      if (shares[rank].config.empty()) continue;
      Message answer = link_.receive(rank, stop_);
      const auto problem = answer.take<std::string>();
      if (problem.empty())
        shares[rank].output = answer.take<std::vector<double>>();
      else if (!error)
        error = std::make_exception_ptr(RunError(fmt::format("rank {}: {}", rank, problem)));
    }
    if (error) std::rethrow_exception(error);
    for (const Share& share : shares) share.give_back(request);
  }

  void sort(std::vector<double>& values) override { own_->sort(values); }

 private:
  MpiLink& link_;
  std::unique_ptr<Backend> own_;
  const int* stop_;
};

class Worker {
 public:
  explicit Worker(Options options) : options_(std::move(options)) {}

  Message answer(Message message) {
    Message reply;
    try {
      if (backend_) {
        const std::vector<double> output = execute(message);
        reply.put(std::string()).put(output);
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
    backend_ = make_backend(plan_, options_, notes);
    return dump(plan_.manifest);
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
  Plan plan_;
  std::unique_ptr<Backend> backend_;
};

class MpiCluster final : public Cluster {
 public:
  ~MpiCluster() override {
    try {
      for (int rank = 1; leads() && !link_.is_broken() && rank < link_.size(); ++rank)
        link_.send(rank, {}, stop_flag({}));
    } catch (...) {
      std::fputs("error: could not dismiss the other ranks\n", stderr);
    }
  }

  [[nodiscard]] bool leads() const final { return link_.rank() == 0; }

  Result run(const Study& study, const Options& options) override {
    return run_study(Access::document(study), options, {factory()});
  }
  Result resume(const fs::path& directory, const Options& options) override {
    return resume_study(directory, nullptr, options, {factory()});
  }

  int serve(const Options& options) override {
    const int* stop = stop_flag(options);
    try {
      Worker worker(rank_options(options, link_));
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
  BackendFactory factory() {
    return [this](const Document& document, const Plan& plan, const Options& options,
                  std::vector<std::string>& notes) -> std::unique_ptr<Backend> {
      const int* stop = stop_flag(options);
      auto backend = std::make_unique<MpiBackend>(
          link_, make_backend(plan, rank_options(options, link_), notes), stop);
      try {
        brief_workers(document, plan, options);
      } catch (const Stopped&) {
        fail("interrupted before the ranks had started");
      }
      return backend;
    };
  }

  void brief_workers(const Document& document, const Plan& plan, const Options& options) {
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
        read_json(parse_json(answer.take<std::string>(), "a rank's plan"), theirs);
        const auto found = differences(plan.manifest, theirs);
        if (!found.empty()) problem = "it differs from rank 0 in " + abridge(found);
      }
      if (error.empty() && !problem.empty()) error = fmt::format("rank {}: {}", rank, problem);
    }
    if (!error.empty()) throw RunError(error);
  }

  MpiLink link_;
};

}  // namespace

std::unique_ptr<Cluster> join_cluster() {
  return launched_ranks() > 1 ? std::make_unique<MpiCluster>() : nullptr;
}

}  // namespace freemessage::cli

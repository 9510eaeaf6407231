#include "api/session.hpp"
#include "cli/cluster.hpp"
#include "cli/mpi_backend.hpp"
#include "results/record.hpp"
#include "support/access.hpp"
#include "support/text.hpp"

namespace freemessage::cli {
namespace {

using namespace detail;  // NOLINT(google-build-using-namespace): this file makes a back end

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
  Result extend(const fs::path& directory, const Study& changes, const Options& options) override {
    return extend_study(directory, nullptr, Access::document(changes), options, {factory()});
  }

  int serve(const Options& options) override {
    serve_rank_0(link_, options);
    return 0;
  }

 private:
  BackendFactory factory() {
    return [this](const Document& document, const Plan& plan, const Options& options,
                  std::vector<std::string>& notes) -> std::unique_ptr<Backend> {
      Rank own(plan, options, link_, notes);
      std::vector<Json> ranks{own.describe()};
      try {
        brief_workers(document, plan, options, ranks, notes);
      } catch (const Stopped&) {
        fail("interrupted before the ranks had started");
      }
      return make_mpi_backend(link_, std::move(own), std::move(ranks), stop_flag(options));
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
  const std::string job = fmt::format(
      "{} {}/{} {}",
      arguments.command == "resume" || arguments.command == "extend" ? arguments.path.string() : "",
      options.shard, options.shards, arguments.command);
  return cluster->all_have(job) ? std::move(cluster) : nullptr;
}

}  // namespace freemessage::cli

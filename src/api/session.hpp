// `run` and `resume`, with a say in how the back end is made, and in when the run goes on.
#pragma once

#include "run/runner.hpp"

namespace freemessage::detail {

using BackendFactory = std::function<std::unique_ptr<Backend>(
    const Document&, const Plan&, const Options&, std::vector<std::string>& notes)>;

struct Hooks {
  BackendFactory backend{};
  bool may_wait = false;  // the cost throws AwaitsAnswers
};

/// Passes the notes to whoever listens.
void tell(const Options& options, const std::vector<std::string>& notes);

/// Checks the options too, and gives a cost that was compiled ahead of time its hash.
Plan signed_plan(const Document& document, const Options& options);

/// A study from its plan to its result.
class Session {
 public:
  /// A new run.
  Session(const Document& document, Options options, const Hooks& hooks);
  /// One that goes on from an unfinished record.
  Session(RunRecord record, const Document& document, Options options,
          std::optional<RunDirectory> directory, const Hooks& hooks);

  /// After AwaitsAnswers it may be called again.
  Result finish();

  [[nodiscard]] const Plan& plan() const { return plan_; }
  Run& run() { return *run_; }

 private:
  void open_run(const Hooks& hooks);

  Options options_;
  Plan plan_;
  std::optional<RunDirectory> directory_;
  RunRecord record_;
  std::unique_ptr<Backend> backend_;
  std::optional<Run> run_;
};

Result run_study(const Document& document, const Options& options, const Hooks& hooks = {});

/// `given` may be null, to use the study that the checkpoint holds.
Result resume_study(const fs::path& path, const Document* given, const Options& options,
                    const Hooks& hooks = {});

/// `given` as for resume_study.
Result extend_study(const fs::path& path, const Document* given, const Document& changes,
                    const Options& options, const Hooks& hooks = {});

}  // namespace freemessage::detail

#pragma once

#include "backend/backend.hpp"
#include "run/directory.hpp"

namespace freemessage::detail {

/// What a cost throws when its answers will come later. It leaves the run as it stood.
struct AwaitsAnswers {};

/// Runs the chains of a record that have no result yet, and marks it complete. With a directory, it
/// saves a checkpoint at the start, at intervals, at the end, and before an error leaves it.
class Run {
 public:
  /// All of these must outlive it. A run that `may_wait` has a cost that throws AwaitsAnswers.
  Run(const Plan& plan, Backend& backend, const Options& options, RunRecord& record,
      const RunDirectory* directory, bool may_wait);
  Run(const Run&) = delete;
  Run& operator=(const Run&) = delete;
  ~Run();

  /// After AwaitsAnswers it may be called again, and then comes to the same query.
  void complete();
  /// The record, brought up to date.
  const RunRecord& so_far();
  void save();

 private:
  class Runner;
  std::unique_ptr<Runner> runner_;
};

}  // namespace freemessage::detail

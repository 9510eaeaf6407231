#pragma once

#include <atomic>
#include <filesystem>
#include <functional>
#include <string>
#include <vector>

#include "freemessage/result.hpp"
#include "freemessage/study.hpp"

namespace freemessage {

struct Progress {
  double fraction = 0;  ///< Of the whole run. Halving makes it jump ahead.
  double seconds_left = 0;
  double evaluations_per_second = 0;
  /// Roughly, of the first running chain's answer so far; NaN at first. For a function or a program
  /// it is the mean cost of the latest calls.
  double objective = 0;
};

/// Where the first of the running chains stands after a step.
struct Step {
  std::uint64_t number = 0, steps = 0;  ///< From 1, and the last that it will take.
  std::span<const double> x;            ///< Its answer so far.
};

/// Where and how to run. Only `kernel` can change a result, and only by rounding.
struct Options {
  std::filesystem::path out;  ///< Empty keeps the result in memory alone.
  bool overwrite = false;
  std::string backend = "auto";  ///< auto, cpu or cuda
  std::string isa = "auto";      ///< auto, scalar, avx2, avx512 or neon
  int threads = 0;               ///< 0 uses every core.
  std::vector<int> devices;      ///< Empty uses every GPU.
  std::string kernel = "auto";   ///< On a GPU: auto, thread, batch or dimension
  int shard = 0;                 ///< From 0.
  int shards = 1;
  double checkpoint_seconds = 30;

  /// Called a few times a second, and once at the end. An exception from it ends the run after a
  /// checkpoint.
  std::function<void(const Progress&)> on_progress;
  /// Called with each note and warning. They are also in summary.json.
  std::function<void(const std::string&)> on_note;
  /// A nonzero value interrupts the run. A signal handler may set it.
  const std::atomic<int>* stop = nullptr;

  int workers = 0;  ///< Copies of `problem.command` that run at once. 0 starts one for each thread.
  /// Makes chains take one step at a time, which suits a slow cost, and is called after each.
  std::function<void(const Step&)> on_step{};
  /// Called before an exception or an interruption ends the run, with the answers so far.
  std::function<void(const Result&)> on_unfinished{};
};

Result run(const Study& study, const Options& options = {});

/// Finishes the run in `directory`.
Result resume(const std::filesystem::path& directory, const Options& options = {});
/// The same for a study whose data or cost came from memory, and so has to be given again.
Result resume(const std::filesystem::path& directory, const Study& study,
              const Options& options = {});

/// Adds replicates, or values of swept keys, to the finished run in `directory`, and runs only the
/// new chains. `changes` holds just those keys and sweeps. The result takes the old one's place,
/// unless `options.out` names another directory.
Result extend(const std::filesystem::path& directory, const Study& changes,
              const Options& options = {});
/// The same for a study whose data or cost came from memory, and so has to be given again.
Result extend(const std::filesystem::path& directory, const Study& study, const Study& changes,
              const Options& options = {});

/// Opens a run. One that is running or was interrupted is as its last checkpoint has it. Like
/// `merge` and `report`, it needs no data and runs no cost.
Result load(const std::filesystem::path& directory);

/// Joins all the shards of one study. Of the options, it reads `out`, `overwrite` and `on_note`.
Result merge(const std::vector<std::filesystem::path>& shards, const Options& options = {});
Result merge(const std::vector<Result>& shards, const Options& options = {});

/// Writes report.html afresh and returns its path.
std::filesystem::path report(const std::filesystem::path& directory);

/// The instruction sets and GPUs of this machine, as text.
std::string describe_devices();

std::string version();

}  // namespace freemessage

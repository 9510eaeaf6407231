#pragma once

#include "results/record.hpp"

namespace freemessage::detail {

struct Outcome;

/// An output directory that this process alone may write to, until it ends in any way.
class RunDirectory {
 public:
  /// For a new run. It refuses earlier results, or with `overwrite` removes them in `clear`.
  static RunDirectory create(const fs::path& path, bool overwrite);
  /// For a run that has a checkpoint there.
  static RunDirectory open(const fs::path& path);

  RunDirectory(RunDirectory&& other) noexcept
      : path_(std::move(other.path_)), lock_(std::exchange(other.lock_, -1)) {}
  RunDirectory& operator=(RunDirectory&&) = delete;
  ~RunDirectory();

  /// Removes the files of an earlier run, and no others.
  void clear() const;
  /// The same but for the checkpoint, from which a finished run can be published again.
  void unpublish() const;
  [[nodiscard]] fs::path calls_file() const;
  void save(const RunRecord& record, int threads = 1) const;
  /// Writes summary.json last: a directory that has it is complete.
  void publish(const Outcome& outcome) const;
  [[nodiscard]] bool is_published() const;

 private:
  explicit RunDirectory(fs::path path);
  fs::path path_;
  int lock_ = -1;
};

RunRecord load_record(const fs::path& directory);

}  // namespace freemessage::detail

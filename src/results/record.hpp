// A run, finished or not: what a checkpoint holds.
#pragma once

#include "results/call_record.hpp"
#include "results/ledger.hpp"
#include "results/tile.hpp"

namespace freemessage::detail {

/// For each of the first kKeptConfigs configurations, the axes along which its first replicate's
/// search ended, or nothing. A warm start goes on with them.
using Frames = std::vector<std::vector<double>>;

inline void keep_frame(Frames& frames, size_t config, const std::vector<double>& frame) {
  if (config >= kKeptConfigs || frame.empty()) return;
  frames.resize(std::max(frames.size(), config + 1));
  frames[config] = frame;
}

struct Provenance {
  std::string version;
  Json study;        // as given
  Json first_study;  // if it has been extended since
  std::string name, directory, file;
  std::string out;  // where its results lay, which tells how its project has moved
  std::map<std::string, std::string> as_filed;
  bool from_memory = false;  // its data or its cost
  int shard = 0, shards = 1;
  std::string kernel = "auto";
  Json backend;
  double seconds = 0, stepping_seconds = 0, evaluations = 0;
  bool complete = false;
  std::vector<std::vector<double>> so_far;  // while it runs: evaluations, and Progress::objective
  Frames frames;

  FM_JSON_FIELDS(version, study, name, directory, file, out, as_filed, from_memory, shard, shards,
                 kernel, backend, seconds, stepping_seconds, evaluations, complete, so_far, frames,
                 first_study)
};

struct RunRecord {
  Provenance provenance;
  Manifest manifest;
  Ledger ledger;
  Tile tile;  // without chains between two tiles
  CallRecord calls{};
};

/// The calls are left out only while evaluations.csv has them.
void write_checkpoint(std::ostream& out, const RunRecord& record, int threads = 1,
                      bool with_calls = true);

/// The stream must be able to seek. Throws InputError if the checkpoint is damaged or too new.
RunRecord read_checkpoint(std::istream& in, const std::string& name);

/// How `now` differs from `before` in study, data or cost, as phrases. Empty if it does not.
/// Across releases, a key that only one side resolved may just be new, and does not count. Nor does
/// the size of the scoring sample.
std::vector<std::string> differences(const Manifest& before, const Manifest& now,
                                     bool same_release = true);
/// Adds a note to `before` if `differences` had no way to compare the two costs.
void warn_of_unknown_costs(Manifest& before, const Manifest& now);
/// Paths may differ between machines, though the hashes of what they hold may not. So may patience.
bool may_differ(const std::string& key);
std::vector<std::string> changed_keys(const std::map<std::string, std::string>& before,
                                      const std::map<std::string, std::string>& now);

/// Adds one shard to `whole`, which starts empty. `seen` tracks the shards so far by their names.
void merge_shard(RunRecord& whole, const RunRecord& shard, const std::string& name,
                 std::map<int, std::string>& seen);
void finish_merge(RunRecord& whole, const std::map<int, std::string>& seen);

}  // namespace freemessage::detail

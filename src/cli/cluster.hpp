// Running under mpirun. Rank 0 runs the study as any process would, on a back end that shares each
// slice of work among all ranks. So checkpoints and results do not depend on the number of ranks.
#pragma once

#include <memory>

#include "cli/arguments.hpp"

namespace freemessage::cli {

class Cluster {
 public:
  Cluster() = default;
  Cluster(const Cluster&) = delete;
  Cluster& operator=(const Cluster&) = delete;
  virtual ~Cluster() = default;

  [[nodiscard]] virtual bool leads() const = 0;
  virtual Result run(const Study& study, const Options& options) = 0;
  virtual Result resume(const std::filesystem::path& directory, const Options& options) = 0;
  virtual Result extend(const std::filesystem::path& directory, const Study& changes,
                        const Options& options) = 0;
  /// Works for rank 0 until it is dismissed, and returns the exit code.
  virtual int serve(const Options& options) = 0;
};

/// The number of processes that an MPI launcher says it started, or 1.
int launched_ranks();

/// As in `srun -n16 ... --shard $SLURM_PROCID/16`. Such tasks never start MPI, which under srun may
/// not even be able to start.
bool has_a_shard_for_each_task(const Options& options);

/// Null unless this is one of several ranks that were all given the same job.
std::unique_ptr<Cluster> join_cluster(const Arguments& arguments);

}  // namespace freemessage::cli

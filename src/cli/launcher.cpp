#include <cstdlib>

#include "cli/cluster.hpp"

namespace freemessage::cli {

int launched_ranks() {
  const bool slurm_with_pmix = std::getenv("PMIX_RANK") != nullptr;
  for (const char* variable : {"OMPI_COMM_WORLD_SIZE", "PMI_SIZE",
                               slurm_with_pmix ? "SLURM_STEP_NUM_TASKS" : "PMI_SIZE"}) {
    if (const char* value = std::getenv(variable))
      return static_cast<int>(std::strtol(value, nullptr, 10));
  }
  return 1;
}

bool has_a_shard_for_each_task(const Options& options) {
  return options.shards == launched_ranks() && std::getenv("OMPI_COMM_WORLD_SIZE") == nullptr;
}

}  // namespace freemessage::cli

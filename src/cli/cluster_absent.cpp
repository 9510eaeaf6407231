#include "cli/cluster.hpp"
#include "support/common.hpp"

namespace freemessage::cli {

std::unique_ptr<Cluster> join_cluster() {
  if (launched_ranks() > 1)
    detail::fail(
        "this program was built without MPI; install Open MPI and build it again, or use --shard");
  return nullptr;
}

}  // namespace freemessage::cli

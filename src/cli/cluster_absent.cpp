#include "cli/cluster.hpp"
#include "support/common.hpp"

namespace freemessage::cli {

std::unique_ptr<Cluster> join_cluster(const Arguments& arguments) {
  // If several ranks do resume one run, its lock tells them so.
  if (launched_ranks() > 1 && arguments.options.shards == 1 && arguments.command != "resume")
    detail::fail(
        "this program was built without MPI; install Open MPI and build it again, or use --shard");
  return nullptr;
}

}  // namespace freemessage::cli

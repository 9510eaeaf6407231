// All the ranks as one back end, seen from rank 0.
#pragma once

#include "cli/mpi_worker.hpp"

namespace freemessage::cli {

/// `ranks` has each rank's description, `own`'s first. The workers must have their study.
std::unique_ptr<detail::Backend> make_mpi_backend(MpiLink& link, Rank own,
                                                  std::vector<detail::Json> ranks, const int* stop);

}  // namespace freemessage::cli

#include "support/limits.hpp"

#include <sys/resource.h>
#include <unistd.h>

#include <fstream>

#include "support/common.hpp"

namespace freemessage::detail {

double memory_limit() {
  double limit =
      static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE));
  rlimit address_space{};
  if (getrlimit(RLIMIT_AS, &address_space) == 0)
    limit = std::min(limit, static_cast<double>(address_space.rlim_cur));
  if (double group = 0; std::ifstream("/sys/fs/cgroup/memory.max") >> group)
    limit = std::min(limit, group);
  return limit;
}

void require_memory(double bytes, std::string_view what, std::string_view remedy) {
  if (bytes < 64e6) return;
  if (const double limit = memory_limit(); bytes > 0.9 * limit) {
    reject("{} would need {:.3g} GB of memory, but the limit here is {:.3g} GB; {}", what,
           bytes / 1e9, limit / 1e9, remedy);
  }
}

}  // namespace freemessage::detail

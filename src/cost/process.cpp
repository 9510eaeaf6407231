#include "cost/process.hpp"

#include <poll.h>
#include <unistd.h>

#include "cost/child.hpp"
#include "support/text.hpp"

namespace freemessage::detail {

fs::path find_program(const std::string& program) {
  const char* search = std::getenv("PATH");
  const bool has_directory = program.find('/') != std::string::npos;
  for (const std::string& directory : split(has_directory       ? "."
                                            : search == nullptr ? "/usr/bin:/bin"
                                                                : search,
                                            ':')) {
    fs::path path = fs::path(directory) / program;
    if (access(path.c_str(), X_OK) == 0 && fs::is_regular_file(path)) return path;
  }
  return {};
}

Finished run_program(const std::vector<std::string>& arguments, const fs::path& scratch) {
  Child child(arguments[0], arguments, ".", "TMPDIR=" + scratch.string(), true);
  child.close_input();
  Finished finished{};
  pollfd pipes[] = {{child.output(), POLLIN, 0}, {child.errors(), POLLIN, 0}};
  while (pipes[0].fd >= 0 || pipes[1].fd >= 0) {
    poll(pipes, 2, -1);
    for (pollfd& pipe : pipes) {
      if (pipe.fd >= 0 && !drain(pipe.fd, finished.output)) pipe.fd = -1;
    }
  }
  finished.status = child.end(kInfinity).value_or(1);
  return finished;
}

}  // namespace freemessage::detail

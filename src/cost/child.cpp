#include "cost/child.hpp"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstring>

#include "support/stopwatch.hpp"

namespace freemessage::detail {
namespace {

void close_end(int& end) {
  if (end >= 0) close(std::exchange(end, -1));
}

/// An MPI rank's own variables would make a program that uses MPI try to join our job.
bool is_for_a_rank(std::string_view variable) {
  return variable.starts_with("OMPI_") || variable.starts_with("PMI_") ||
         variable.starts_with("PMIX_");
}

}  // namespace

Child::Child(const fs::path& program, const std::vector<std::string>& arguments,
             const fs::path& directory, const std::string& setting) {
  std::vector<const char*> argv{program.c_str()}, variables{setting.c_str()};
  for (size_t n = 1; n < arguments.size(); ++n) argv.push_back(arguments[n].c_str());
  for (char** variable = environ; *variable != nullptr; ++variable) {
    if (!is_for_a_rank(*variable)) variables.push_back(*variable);
  }
  argv.push_back(nullptr);
  variables.push_back(nullptr);
  const bool has_pipes = pipe2(input_, O_CLOEXEC) == 0 && pipe2(output_, O_CLOEXEC) == 0 &&
                         pipe2(errors_, O_CLOEXEC) == 0;
  id_ = has_pipes ? fork() : -1;
  if (id_ == 0) {  // other threads may have held locks, so nothing here allocates
    setpgid(0, 0);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    std::signal(SIGPIPE, SIG_DFL);
    dup2(input_[0], STDIN_FILENO);
    dup2(output_[1], STDOUT_FILENO);
    dup2(errors_[1], STDERR_FILENO);
    if (chdir(directory.c_str()) == 0)
      execvpe(argv[0], const_cast<char**>(argv.data()), const_cast<char**>(variables.data()));
    _exit(127);
  }
  if (id_ < 0) {
    const int error = errno;
    close_pipes();
    fail("cannot start {}: {}; use fewer workers", arguments[0], std::strerror(error));
  }
  setpgid(id_, id_);  // whichever of the two runs first
  close_end(output_[1]);
  close_end(errors_[1]);
  for (const int end : {input(), output(), errors()}) fcntl(end, F_SETFL, O_NONBLOCK);
}

Child::~Child() {
  if (id_ > 0) end(0);
  close_pipes();
}

void Child::close_pipes() {
  for (int* ends : {input_, output_, errors_}) close_end(ends[0]), close_end(ends[1]);
}

void Child::close_input() { close_end(input_[1]); }

/// It is left unreaped, so that no other process can take its group's number.
bool Child::has_ended() const {
  siginfo_t info{};
  return waitid(P_PID, id_, &info, WEXITED | WNOHANG | WNOWAIT) != 0 || info.si_pid != 0;
}

std::string Child::end(double patience) {
  close_input();
  for (const Stopwatch watch; watch.seconds() < patience && !has_ended();) usleep(1000);
  const bool ended = has_ended();
  kill(-id_, SIGKILL);
  kill(id_, SIGKILL);
  int status = 0;
  while (waitpid(id_, &status, 0) < 0 && errno == EINTR) {
  }
  id_ = 0;
  if (!ended) return "closed its output";
  if (WIFEXITED(status)) return fmt::format("exited with status {}", WEXITSTATUS(status));
  return fmt::format("was ended by signal {} ({})", WTERMSIG(status), strsignal(WTERMSIG(status)));
}

bool drain(int pipe, std::string& text) {
  char buffer[1 << 16];  // a whole pipe
  const ssize_t count = read(pipe, buffer, sizeof buffer);
  if (count > 0) text.append(buffer, count);
  return count > 0 || (count < 0 && (errno == EAGAIN || errno == EINTR));
}

}  // namespace freemessage::detail

#include "cost/child.hpp"

#include <fcntl.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstring>

#include "cost/keeper.hpp"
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
             const fs::path& directory, const std::string& setting, bool shares_terminal) {
  std::vector<const char*> argv{program.c_str()}, variables{setting.c_str()};
  for (size_t n = 1; n < arguments.size(); ++n) argv.push_back(arguments[n].c_str());
  const std::string name = setting.substr(0, setting.find('=') + 1);
  for (char** variable = environ; *variable != nullptr; ++variable) {
    if (!is_for_a_rank(*variable) && !std::string_view(*variable).starts_with(name))
      variables.push_back(*variable);
  }
  argv.push_back(nullptr);
  variables.push_back(nullptr);
  const bool has_pipes = pipe2(input_, O_CLOEXEC) == 0 && pipe2(output_, O_CLOEXEC) == 0 &&
                         pipe2(errors_, O_CLOEXEC) == 0 &&
                         (order_ = epoll_create1(EPOLL_CLOEXEC)) >= 0;
  // Blocked, so that no signal for the keeper runs one of our handlers before it is ready.
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  const pid_t owner = getpid();
  keeper_ = has_pipes ? fork() : -1;
  if (keeper_ == 0) {  // other threads may have held locks, so nothing here allocates
    fork_under_keeper(owner, shares_terminal);
    std::signal(SIGPIPE, SIG_DFL);
    dup2(input_[0], STDIN_FILENO);
    dup2(output_[1], STDOUT_FILENO);
    dup2(errors_[1], STDERR_FILENO);
    if (chdir(directory.c_str()) == 0)
      execvpe(argv[0], const_cast<char**>(argv.data()), const_cast<char**>(variables.data()));
    _exit(127);
  }
  const int error = errno;
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
  if (keeper_ < 0) {
    close_pipes();
    fail("cannot start {}: {}; use fewer workers", arguments[0], std::strerror(error));
  }
  close_end(output_[1]);
  close_end(errors_[1]);
  for (const int end : {input(), output(), errors()}) fcntl(end, F_SETFL, O_NONBLOCK);
  // A pipe of one page becomes writable just when its reader has emptied it.
  fcntl(input(), F_SETPIPE_SZ, 1);
  for (const auto& [end, kind] : {std::pair(input(), EPOLLOUT), std::pair(output(), EPOLLIN)}) {
    epoll_event event{kind | EPOLLET, {.fd = end}};
    epoll_ctl(order_, EPOLL_CTL_ADD, end, &event);
  }
}

Child::~Child() {
  if (keeper_ > 0) end(0);
  close_pipes();
}

void Child::close_pipes() {
  for (int* ends : {input_, output_, errors_}) close_end(ends[0]), close_end(ends[1]);
  close_end(order_);
}

void Child::send(std::string& text) {
  epoll_event forgotten[2];
  epoll_wait(order_, forgotten, 2, 0);
  text.erase(0, std::max<ssize_t>(0, write(input(), text.data(), text.size())));
}

bool Child::wrote_before_reading() const {
  epoll_event events[2];
  return epoll_wait(order_, events, 2, 0) > 0 && events[0].data.fd == output();
}

bool Child::has_unread_input() const {
  int bytes = 0;
  return ioctl(input_[0], FIONREAD, &bytes) == 0 && bytes > 0;
}

void Child::close_input() { close_end(input_[1]); }

void Child::ask_to_end() const { kill(keeper_, kAskToEnd); }

/// The keeper is left unreaped, so that no other process can take its number.
bool Child::has_ended() const {
  siginfo_t info{};
  return waitid(P_PID, keeper_, &info, WEXITED | WNOHANG | WNOWAIT) != 0 || info.si_pid != 0;
}

std::optional<int> Child::end(double patience) {
  close_input();
  for (const Stopwatch watch; watch.seconds() < patience && !has_ended();) usleep(200);
  const bool ended = has_ended();
  if (!ended) kill(keeper_, SIGTERM);
  int status = 0;
  while (waitpid(keeper_, &status, 0) < 0 && errno == EINTR) {
  }
  keeper_ = 0;
  if (!ended) return {};
  return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

std::string describe_ending(std::optional<int> status) {
  if (!status) return "closed its output";
  const int signal = *status - 128;
  if (signal <= 0 || signal >= NSIG) return fmt::format("exited with status {}", *status);
  return fmt::format("was ended by signal {} ({})", signal, strsignal(signal));
}

bool drain(int pipe, std::string& text) {
  char buffer[1 << 16];  // a whole pipe
  const ssize_t count = read(pipe, buffer, sizeof buffer);
  if (count > 0) text.append(buffer, count);
  return count > 0 || (count < 0 && (errno == EAGAIN || errno == EINTR));
}

}  // namespace freemessage::detail

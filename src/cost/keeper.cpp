// Other threads may have held locks at the fork, so nothing here allocates.
#include "cost/keeper.hpp"

#include <dirent.h>
#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstdlib>
#include <cstring>
#include <initializer_list>

namespace freemessage::detail {
namespace {

/// Calls `visit(folder, name)` for each entry of a folder whose name is a number.
template <class Visit>
void each_numbered_entry(const char* path, Visit visit) {
  const int folder = open(path, O_RDONLY | O_DIRECTORY);
  alignas(dirent64) char entries[4096];
  for (long size = 0; (size = syscall(SYS_getdents64, folder, entries, sizeof entries)) > 0;) {
    for (long at = 0; at < size;) {
      const auto* entry = reinterpret_cast<const dirent64*>(entries + at);
      if (entry->d_name[0] >= '0' && entry->d_name[0] <= '9') visit(folder, entry->d_name);
      at += entry->d_reclen;
    }
  }
  close(folder);
}

pid_t parent_of(int proc, const char* process) {
  char text[512] = {};
  const int folder = openat(proc, process, O_RDONLY | O_DIRECTORY);
  const int file = openat(folder, "stat", O_RDONLY);
  const bool was_read = read(file, text, sizeof text - 1) > 0;
  close(file);
  close(folder);
  const char* name_end = was_read ? std::strrchr(text, ')') : nullptr;  // "PID (NAME) S PARENT"
  return name_end == nullptr ? 0 : std::atoi(name_end + 3);
}

/// The children of each process that dies become ours, so this goes on until none is left.
void kill_descendants() {
  for (pid_t reaped = 0; (reaped = waitpid(-1, nullptr, WNOHANG)) >= 0;) {
    if (reaped > 0) continue;
    bool has_killed = false;
    each_numbered_entry("/proc", [&](int proc, const char* name) {
      if (parent_of(proc, name) == getpid() && kill(std::atoi(name), SIGKILL) == 0)
        has_killed = true;
    });
    if (!has_killed) return;  // those that are left belong to another user
    waitpid(-1, nullptr, 0);
  }
}

/// Returns the worker's status, or that of SIGKILL if it is to be cut off.
int await_worker(pid_t worker) {
  sigset_t awaited;
  sigemptyset(&awaited);
  for (const int signal : {SIGCHLD, SIGTERM, kAskToEnd}) sigaddset(&awaited, signal);
  for (int signal = 0; (signal = sigwaitinfo(&awaited, nullptr)) != SIGTERM;) {
    if (signal == kAskToEnd) kill(worker, SIGTERM);
    int status = 0;
    for (pid_t ended = 0; (ended = waitpid(-1, &status, WNOHANG)) > 0;) {
      if (ended == worker) return status;
    }
  }
  kill(worker, SIGKILL);
  return SIGKILL;
}

}  // namespace

void fork_under_keeper(pid_t owner, bool shares_terminal) {
  constexpr int kCannotRun = 127;  // as a shell says it
  sigset_t signals;
  sigfillset(&signals);
  sigprocmask(SIG_SETMASK, &signals, nullptr);
  std::signal(SIGCHLD, SIG_DFL);
  prctl(PR_SET_PDEATHSIG, SIGTERM);
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  const pid_t worker = getppid() == owner ? fork() : -1;
  if (worker < 0) _exit(kCannotRun);
  if (worker == 0) {
    if (!shares_terminal) setpgid(0, 0);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    sigemptyset(&signals);
    sigprocmask(SIG_SETMASK, &signals, nullptr);
    return;
  }
  setpgid(0, 0);  // so that a signal to the owner's whole group spares the keeper
  // It must hold no pipe open, nor the lock on a run's directory.
  each_numbered_entry("/proc/self/fd", [](int folder, const char* name) {
    if (std::atoi(name) != folder) close(std::atoi(name));
  });
  const int status = await_worker(worker);
  kill_descendants();
  _exit(WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status));
}

}  // namespace freemessage::detail

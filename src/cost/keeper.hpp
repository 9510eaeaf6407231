// A process that stands between us and one that we start, so that nothing outlives us. It adopts
// the orphans below it, and kills them all when its child ends, when it gets SIGTERM, or when the
// thread that made it ends in any way, SIGKILL included.
#pragma once

#include <sys/types.h>

#include <csignal>

namespace freemessage::detail {

/// Asks a keeper to pass SIGTERM on to its child, which may then tidy up.
constexpr int kAskToEnd = SIGUSR1;

/// To be called in a fresh fork of `owner`. It returns only in a further fork, which does the work,
/// while the caller stays behind as its keeper. The keeper's exit code is the worker's, or 128 plus
/// the signal that ended it. A worker that `shares_terminal` stays in the owner's process group,
/// where Ctrl-C reaches it.
void fork_under_keeper(pid_t owner, bool shares_terminal);

}  // namespace freemessage::detail

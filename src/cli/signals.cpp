#include "cli/signals.hpp"

#include <sys/time.h>
#include <unistd.h>

#include <csignal>

#include "run/unsaved.hpp"
#include "support/text.hpp"

namespace freemessage::cli {
namespace {

std::atomic<int> received_signal = 0;
// Prepared beforehand, since a signal handler may not allocate.
std::string checkpoint_path, advice;

void on_signal(int signal) {
  if (received_signal.exchange(signal) == SIGINT && signal == SIGINT) std::_Exit(128 + SIGINT);
  const itimerval half_a_second{{0, 500'000}, {0, 500'000}};
  if (!checkpoint_path.empty()) setitimer(ITIMER_REAL, &half_a_second, nullptr);
}

void on_timer(int /*signal*/) {
  if (detail::runs_with_unsaved_work == 0) std::_Exit(report_interruption());
}

}  // namespace

const std::atomic<int>* watch_signals(const std::filesystem::path& directory) {
  if (!directory.empty()) checkpoint_path = directory / "checkpoint.bin";
  advice = fmt::format("\ninterrupted; to go on, run:\n  freemessage resume {}\n",
                       detail::shell_quote(directory.string()));
  std::signal(SIGALRM, on_timer);
  std::signal(SIGINT, on_signal);
  std::signal(SIGTERM, on_signal);
  return &received_signal;
}

int report_interruption() {
  // The timer can still fire afterwards, while MPI shuts down.
  static std::atomic_flag has_reported;
  if (has_reported.test_and_set()) return 128 + received_signal;
  const std::string_view text = access(checkpoint_path.c_str(), F_OK) == 0
                                    ? std::string_view(advice)
                                    : "\ninterrupted before the run began\n";
  [[maybe_unused]] const auto written = write(STDERR_FILENO, text.data(), text.size());
  return 128 + received_signal;
}

}  // namespace freemessage::cli

#include "cli/progress.hpp"

#include <unistd.h>

#include "support/common.hpp"

namespace freemessage::cli {
namespace {

std::string duration(double seconds) {
  if (seconds < 100) return fmt::format("{:.0f} s", std::ceil(seconds));
  return seconds < 6000 ? fmt::format("{:.0f} min", seconds / 60)
                        : fmt::format("{:.1f} h", seconds / 3600);
}

}  // namespace

Reporter::Reporter(bool quiet) : quiet_(quiet), terminal_(isatty(STDERR_FILENO) != 0) {}

void Reporter::progress(const Progress& progress) {
  constexpr int kBarWidth = 12;
  constexpr double kSecondsBetweenLines = 10;
  if (quiet_ || progress.evaluations_per_second == 0) return;
  const double rate = progress.evaluations_per_second;
  const std::string text = fmt::format(
      "{:3.0f}%  {}{} evaluations/s  {} left", std::floor(100 * progress.fraction),
      std::isnan(progress.objective) ? "" : fmt::format("objective {:.5g}  ", progress.objective),
      rate >= 1e5 ? fmt::format("{:.3g}M", rate / 1e6) : fmt::format("{:.0f}", rate),
      duration(progress.seconds_left));
  if (terminal_) {
    fmt::print(stderr, "\r[{:<{}}] {}\x1b[K",
               std::string(static_cast<size_t>(progress.fraction * kBarWidth), '#'), kBarWidth,
               text);
    bar_shown_ = true;
  } else if (since_line_.seconds() > kSecondsBetweenLines) {
    since_line_.restart();
    fmt::print(stderr, "{}\n", text);
  }
}

void Reporter::note(const std::string& text) {
  if (quiet_ && !text.starts_with("warning")) return;
  erase_bar();
  fmt::print(stderr, "{}\n", text);
}

void Reporter::erase_bar() {
  if (std::exchange(bar_shown_, false)) std::fputs("\r\x1b[K", stderr);
}

}  // namespace freemessage::cli

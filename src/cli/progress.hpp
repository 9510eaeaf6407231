#pragma once

#include "freemessage/run.hpp"
#include "support/stopwatch.hpp"

namespace freemessage::cli {

/// Writes to standard error: a bar on a terminal, and otherwise a plain line now and then.
class Reporter {
 public:
  /// When quiet, it writes warnings alone.
  explicit Reporter(bool quiet);
  Reporter(const Reporter&) = delete;
  Reporter& operator=(const Reporter&) = delete;
  ~Reporter() { erase_bar(); }

  void progress(const Progress& progress);
  void note(const std::string& text);
  void erase_bar();

 private:
  bool quiet_, terminal_, bar_shown_ = false;
  detail::Stopwatch since_line_;
};

}  // namespace freemessage::cli

#pragma once

#include "support/common.hpp"

namespace freemessage::detail {

/// Where the shell would find `program`, or an empty path.
fs::path find_program(const std::string& program);

struct Finished {
  int status;  // the exit code, or 128 plus the signal
  std::string output;
};

/// Runs a program with no shell, and collects its standard output and error together.
/// Its temporary files go to `scratch`.
Finished run_program(const std::vector<std::string>& arguments, const fs::path& scratch);

}  // namespace freemessage::detail

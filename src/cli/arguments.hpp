#pragma once

#include <optional>

#include "freemessage/analysis.hpp"

namespace freemessage::cli {

struct Arguments {
  std::string command;
  std::filesystem::path path;                 // the study, the directory or the self-test's report
  std::vector<std::filesystem::path> shards;  // or the two results to compare
  std::filesystem::path table;                // where an analysis goes as CSV
  Measurement measurement;
  std::vector<std::string> assignments;
  Options options;
  bool quiet = false, requires_gpu = false;
  std::optional<int> exit_code;  // set when parsing has already answered, as for --help
};

Arguments parse_arguments(int argc, char** argv);

}  // namespace freemessage::cli

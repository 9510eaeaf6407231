#include "cost/program_log.hpp"

#include <fstream>

namespace freemessage::detail {

void append_to_log(const fs::path& log, std::string_view text) {
  constexpr std::streamsize kKeptAtEachEnd = kLargestProgramLog / 8;
  std::ofstream(log, std::ios::app | std::ios::binary) << text;
  if (std::error_code error; fs::file_size(log, error) <= kLargestProgramLog || error) return;
  std::string ending(kKeptAtEachEnd, '\0');
  std::ifstream(log, std::ios::binary)
      .seekg(-kKeptAtEachEnd, std::ios::end)
      .read(ending.data(), kKeptAtEachEnd);
  std::error_code ignored;
  fs::resize_file(log, kKeptAtEachEnd, ignored);
  std::ofstream(log, std::ios::app | std::ios::binary)
      << "\n[freemessage left out the middle of this log]\n"
      << ending;
}

}  // namespace freemessage::detail

#include "cost/program.hpp"
#include "support/files.hpp"
#include "support/hash.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

bool is_interpreter(const fs::path& file) {
  const std::string name = file.filename().string();
  return contains(
      split(
          "awk bash bun dash deno dotnet env gawk java julia lua matlab mawk node octave perl php "
          "pypy python R Rscript ruby sh tclsh uv zsh",
          ' '),
      name.substr(0, name.find_first_of("0123456789.-")));
}

}  // namespace

std::string hash_program(const Command& command) {
  // An interpreter differs from machine to machine, and later arguments may name files to write.
  fs::path code = is_interpreter(command.file) ? fs::path() : command.file;
  for (size_t n = 1; n < command.arguments.size() && code.empty(); ++n) {
    const fs::path path = command.directory / command.arguments[n];
    if (std::error_code ignored; fs::is_regular_file(path, ignored)) code = path;
  }
  Hasher hasher;
  std::ifstream in(code, std::ios::binary);
  for (std::string piece(1 << 16, '\0'); in.read(piece.data(), std::ssize(piece)).gcount() > 0;)
    hasher.add_bytes(piece.data(), in.gcount());
  return "program:" + hasher.hex();
}

}  // namespace freemessage::detail

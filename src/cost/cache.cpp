#include "cost/cache.hpp"

#include <sys/stat.h>
#include <unistd.h>

#include "support/embedded.hpp"
#include "support/files.hpp"
#include "support/hash.hpp"

namespace freemessage::detail {
namespace {

fs::path preferred_directory() {
  for (const auto& [variable, suffix] :
       {std::pair("FREEMESSAGE_CACHE", ""), std::pair("XDG_CACHE_HOME", "/freemessage"),
        std::pair("HOME", "/.cache/freemessage")}) {
    if (const char* value = std::getenv(variable); value != nullptr && *value != '\0')
      return fs::absolute(std::string(value) + suffix);
  }
  return fs::temp_directory_path() / fmt::format("freemessage-{}", getuid());
}

}  // namespace

fs::path cache_directory() {
  fs::path directory = preferred_directory();
  std::error_code ignored;  // the checks below explain a failure
  fs::create_directories(directory.parent_path(), ignored);
  mkdir(directory.c_str(), S_IRWXU);
  struct stat status {};
  if (stat(directory.c_str(), &status) != 0 || access(directory.c_str(), W_OK) != 0 ||
      !S_ISDIR(status.st_mode)) {
    fail("cannot write to the cache {}; set FREEMESSAGE_CACHE to a directory of your own",
         directory.string());
  }
  if (status.st_uid != geteuid() || (status.st_mode & S_IWOTH) != 0) {
    fail("other users can write to the cache {}; set FREEMESSAGE_CACHE to a directory of your own",
         directory.string());
  }
  return directory;
}

const std::string& headers_hash() {
  static const std::string hash = [] {
    Hasher hasher;
    for (const EmbeddedFile& header : embedded_headers()) hasher.add(header.name).add(header.text);
    return hasher.hex();
  }();
  return hash;
}

fs::path unpack_headers() {
  fs::path root = cache_directory() / ("include-" + headers_hash());
  for (const EmbeddedFile& header : embedded_headers()) {
    const fs::path path = root / header.name;
    if (fs::exists(path)) continue;
    fs::create_directories(path.parent_path());
    write_atomically(path, header.text);
  }
  return root;
}

}  // namespace freemessage::detail

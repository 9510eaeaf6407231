#include "cost/cache.hpp"

#include <sys/stat.h>
#include <unistd.h>

#include "support/embedded.hpp"
#include "support/files.hpp"
#include "support/hash.hpp"
#include "support/text.hpp"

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

bool is_private(const struct stat& status) {
  return status.st_uid == geteuid() && (status.st_mode & (S_IWGRP | S_IWOTH)) == 0;
}

void require_private_directory(const fs::path& directory) {
  mkdir(directory.c_str(), S_IRWXU);  // the checks below explain a failure
  struct stat status {};
  if (stat(directory.c_str(), &status) != 0 || access(directory.c_str(), W_OK) != 0 ||
      !S_ISDIR(status.st_mode)) {
    fail("cannot write to the cache {}; set FREEMESSAGE_CACHE to a directory of your own",
         directory.string());
  }
  if (!is_private(status)) {
    fail(
        "other users can write to the cache {}, whose files are loaded as code; {}set "
        "FREEMESSAGE_CACHE to a directory of your own",
        directory.string(),
        status.st_uid == geteuid()
            ? fmt::format("run `chmod go-w {}`, or ", shell_quote(directory.string()))
            : "");
  }
}

}  // namespace

fs::path cache_directory() {
  fs::path directory = preferred_directory();
  std::error_code ignored;
  fs::create_directories(directory.parent_path(), ignored);
  require_private_directory(directory);
  return directory;
}

bool is_cached(const fs::path& entry) {
  struct stat status {};
  return lstat(entry.c_str(), &status) == 0 && S_ISREG(status.st_mode) && is_private(status);
}

void move_to_cache(const fs::path& made, const fs::path& entry) {
  fs::permissions(made, fs::perms::group_all | fs::perms::others_all, fs::perm_options::remove);
  publish(made, entry);
}

void write_to_cache(const fs::path& entry, std::string_view content) {
  const Workshop workshop;
  std::ofstream file(workshop / "entry", std::ios::binary);
  if (!(file << content << std::flush)) fail("cannot write {}", entry.string());
  move_to_cache(workshop / "entry", entry);
}

Workshop::Workshop() : path_(temporary_beside(cache_directory() / "workshop")) {
  require_private_directory(path_);
}

Workshop::~Workshop() {
  std::error_code ignored;
  fs::remove_all(path_, ignored);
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
  require_private_directory(root);
  for (const EmbeddedFile& header : embedded_headers()) {
    fs::path path = root;
    for (const fs::path& folder : fs::path(header.name).parent_path())
      require_private_directory(path /= folder);
    if (!is_cached(root / header.name)) write_to_cache(root / header.name, header.text);
  }
  return root;
}

}  // namespace freemessage::detail

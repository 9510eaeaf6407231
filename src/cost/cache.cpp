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

constexpr u64 kLargestEntry = 1 << 30;

std::string checksum_of(std::string_view content) { return '\n' + Hasher().add(content).hex(); }

/// Empty unless it is a file of the user's own that is closed to other writers.
std::string read_if_private(const fs::path& file) {
  struct stat status {};
  const bool is_sound = lstat(file.c_str(), &status) == 0 && S_ISREG(status.st_mode) &&
                        is_private(status) && access(file.c_str(), R_OK) == 0;
  return is_sound ? read_file(file, "the cache entry", kLargestEntry) : std::string();
}

void write_privately(const fs::path& file, std::string_view content) {
  const Workshop workshop;
  std::ofstream made(workshop / "entry", std::ios::binary);
  if (!(made << content << std::flush)) fail("cannot write {}", file.string());
  fs::permissions(workshop / "entry", fs::perms::owner_read | fs::perms::owner_write);
  publish(workshop / "entry", file);
}

/// Runs that were killed while they compiled leave these behind. No compiler takes a day.
void remove_abandoned_workshops() {
  const auto yesterday = fs::file_time_type::clock::now() - std::chrono::hours(24);
  std::error_code error;
  for (const fs::directory_entry& entry : fs::directory_iterator(cache_directory(), error)) {
    if (entry.path().filename().string().starts_with("workshop.") &&
        entry.last_write_time(error) < yesterday && !error)
      fs::remove_all(entry.path(), error);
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

std::optional<std::string> read_from_cache(const fs::path& entry) {
  std::string content = read_if_private(entry);
  const size_t size = content.size() - std::min(content.size(), checksum_of("").size());
  const std::string stored = content.substr(size);
  content.resize(size);
  if (stored != checksum_of(content)) return {};
  return content;
}

void move_to_cache(const fs::path& made, const fs::path& entry) {
  write_to_cache(entry, read_file(made, "the compiler's output", kLargestEntry));
}

void write_to_cache(const fs::path& entry, std::string_view content) {
  write_privately(entry, std::string(content) + checksum_of(content));
}

Workshop::Workshop() : path_(temporary_beside(cache_directory() / "workshop")) {
  [[maybe_unused]] static const bool has_swept = (remove_abandoned_workshops(), true);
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
    if (read_if_private(root / header.name) != header.text)
      write_privately(root / header.name, header.text);
  }
  return root;
}

}  // namespace freemessage::detail

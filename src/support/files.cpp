#include "support/files.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <random>

namespace freemessage::detail {
namespace {

/// Returns 0 or the error's number.
int flush_to_disk(const fs::path& path) {
  const int descriptor = open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) return errno;
  const int error = fsync(descriptor) == 0 || errno == EINVAL ? 0 : errno;
  close(descriptor);
  return error;
}

[[noreturn]] void fail_to_write(const fs::path& path, int error) {
  fail("cannot write {}: {}", path.string(), std::strerror(error == 0 ? EIO : error));
}

/// Sends a large file on its way to the disk as it grows, so that little is left to wait for. It
/// also keeps the reason for a failure, which may happen on any thread.
class EagerFile final : public std::filebuf {
 public:
  explicit EagerFile(fs::path path) : path_(std::move(path)) {}
  int error = 0;

 private:
  std::streamsize xsputn(const char* bytes, std::streamsize count) override {
    constexpr std::streamsize kWorthSending = 1 << 22;
    const std::streamsize written = std::filebuf::xsputn(bytes, count);
    if (written < count) error = errno;
    if ((unsent_ += written) < kWorthSending) return written;
    unsent_ = 0;
    if (const int descriptor = ::open(path_.c_str(), O_RDONLY | O_CLOEXEC); descriptor >= 0) {
      sync_file_range(descriptor, 0, 0, SYNC_FILE_RANGE_WRITE);
      ::close(descriptor);
    }
    return written;
  }

  fs::path path_;
  std::streamsize unsent_ = 0;
};

}  // namespace

std::ifstream open_input(const fs::path& path, std::string_view what) {
  std::error_code error;
  const fs::file_status status = fs::status(path, error);
  if (error) reject("cannot read {} {}: {}", what, path.string(), error.message());
  if (!fs::is_regular_file(status))
    reject("cannot read {} {}: it is not a regular file", what, path.string());
  std::ifstream in(path, std::ios::binary);
  if (!in) reject("cannot read {} {}: {}", what, path.string(), std::strerror(errno));
  return in;
}

std::string read_file(const fs::path& path, std::string_view what, u64 limit) {
  std::ifstream in = open_input(path, what);
  const u64 size = fs::file_size(path);
  if (size > limit)
    reject("{} {} has {} bytes, but the limit is {}", what, path.string(), size, limit);
  std::string content(size, '\0');
  if (!in.read(content.data(), static_cast<std::streamsize>(size)))
    reject("cannot read {} {}", what, path.string());
  return content;
}

fs::path temporary_beside(const fs::path& path) {
  std::random_device entropy;
  return fmt::format("{}.{:08x}{:08x}.partial", path.string(), entropy(), entropy());
}

void publish(const fs::path& temporary, const fs::path& path) {
  if (const int error = flush_to_disk(temporary); error != 0) fail_to_write(path, error);
  if (std::rename(temporary.c_str(), path.c_str()) != 0) fail_to_write(path, errno);
  flush_to_disk(fs::absolute(path).parent_path());  // some file systems cannot; the rename stands
}

void write_atomically(const fs::path& path, const std::function<void(std::ostream&)>& write) {
  const fs::path temporary = temporary_beside(path);
  try {
    errno = 0;
    EagerFile file(temporary);
    if (file.open(temporary, std::ios::out | std::ios::binary) == nullptr)
      fail_to_write(path, errno);
    std::ostream out(&file);
    write(out);
    if (!out || file.close() == nullptr) fail_to_write(path, file.error != 0 ? file.error : errno);
    publish(temporary, path);
  } catch (...) {
    std::error_code ignored;
    fs::remove(temporary, ignored);
    throw;
  }
}

void write_atomically(const fs::path& path, std::string_view content) {
  write_atomically(path, [&](std::ostream& out) { out << content; });
}

}  // namespace freemessage::detail

// gzip and zip, through zlib and its minizip. Input that expands past the limits is refused
// before any of it is kept.
#pragma once

#include <istream>

#include "support/common.hpp"

namespace freemessage::detail {

/// Takes the pieces of a file, in order.
using TakePiece = std::function<void(std::string_view)>;

std::string gunzip(std::istream& in, const std::string& name);

class Zip {
 public:
  Zip(std::istream& in, std::string name);
  Zip(const Zip&) = delete;
  Zip& operator=(const Zip&) = delete;
  ~Zip();

  [[nodiscard]] std::vector<std::string> files();
  void read(const std::string& file, const TakePiece& take);
  std::string contents(const std::string& file);
  /// Throws InputError if this is more than the archive may expand to, or than fits in memory.
  void allow(u64 bytes) const;

 private:
  u64 size_of(const std::string& file);

  std::string name_;
  u64 packed_;
  void* archive_ = nullptr;
};

}  // namespace freemessage::detail

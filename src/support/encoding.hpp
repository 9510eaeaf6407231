// The one place where bytes become UTF-8.
#pragma once

#include <iconv.h>

#include <istream>

#include "support/common.hpp"

namespace freemessage::detail {

/// Reads a stream in pieces. UTF-16 and UTF-32, or a named encoding, come out as UTF-8. Anything
/// else comes out as it is, for `as_utf8` to settle cell by cell. A byte-order mark is dropped.
class Decoder {
 public:
  Decoder(std::istream& in, std::string name, std::string encoding = {});
  Decoder(const Decoder&) = delete;
  Decoder& operator=(const Decoder&) = delete;
  ~Decoder();

  /// Appends the next piece to `out`; false at the end.
  bool read(std::string& out);

 private:
  void fill();

  std::istream& in_;
  std::string name_, encoding_;
  std::string pending_;
  std::optional<iconv_t> converter_;
  bool at_start_ = true;
};

/// The text itself if it is UTF-8, and otherwise what it says in Windows-1252.
std::string as_utf8(std::string_view text);

/// A whole file's text as UTF-8 with LF line ends.
std::string decode_text(std::string_view bytes, const std::string& name);

}  // namespace freemessage::detail

#pragma once

#include "support/common.hpp"

namespace freemessage::detail {

/// XXH3 with 128 bits. It finds accidents, and is no defence against forgery.
class Hasher {
 public:
  Hasher();
  Hasher(const Hasher&) = delete;
  Hasher& operator=(const Hasher&) = delete;
  ~Hasher();

  Hasher& add_bytes(const void* data, size_t size);
  /// Adds the length too, so that ("ab", "c") and ("a", "bc") differ.
  Hasher& add(std::string_view text);
  /// 32 hexadecimal digits.
  [[nodiscard]] std::string hex() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace freemessage::detail

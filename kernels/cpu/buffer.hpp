#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <new>

#include "freemessage/detail/base.hpp"

namespace freemessage::detail {

/// Cache-aligned scratch. The kernels avoid std::vector because its helpers have the same
/// names in every instruction set's object file, and the linker keeps any one of them.
template <class Item>
class Buffer {
 public:
  FM_DEVICE explicit Buffer(i64 count, bool zeroed = true)
      : block_(static_cast<char*>(operator new(bytes(count) + kLine))),
        items_(reinterpret_cast<Item*>(
            block_ + (kLine - reinterpret_cast<std::uintptr_t>(block_) % kLine))) {
    if (zeroed) std::memset(static_cast<void*>(items_), 0, bytes(count));
  }
  FM_DEVICE ~Buffer() { operator delete(block_); }
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;

  FM_DEVICE Item* at(i64 i) const { return items_ + i; }
  FM_DEVICE Item& operator[](i64 i) const { return items_[i]; }

 private:
  FM_DEVICE static std::size_t bytes(i64 count) {
    return static_cast<std::size_t>(count) * sizeof(Item);
  }
  // Aligned by hand, since glibc's aligned allocations miss its cache of freed blocks.
  static constexpr std::size_t kLine = 64;
  char* block_;
  Item* items_;
};

}  // namespace freemessage::detail

#pragma once

#include <cstddef>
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
      : items_(static_cast<Item*>(operator new (bytes(count), std::align_val_t{64}))) {
    if (zeroed) std::memset(static_cast<void*>(items_), 0, bytes(count));
  }
  FM_DEVICE ~Buffer() { operator delete (items_, std::align_val_t{64}); }
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;

  FM_DEVICE Item* at(i64 i) const { return items_ + i; }
  FM_DEVICE Item& operator[](i64 i) const { return items_[i]; }

 private:
  FM_DEVICE static std::size_t bytes(i64 count) {
    return static_cast<std::size_t>(count) * sizeof(Item);
  }
  Item* items_;
};

}  // namespace freemessage::detail

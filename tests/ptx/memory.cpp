#include "ptx/memory.hpp"

#include <algorithm>
#include <cstdlib>

namespace ptx {

constexpr std::align_val_t kAlignment{256};

void GlobalMemory::Free::operator()(std::byte* bytes) const { operator delete(bytes, kAlignment); }

std::byte* GlobalMemory::allocate(std::size_t bytes, int device) {
  auto* start = static_cast<std::byte*>(operator new(bytes, kAlignment));
  std::fill_n(start, bytes, kUnwrittenByte);
  auto* words = static_cast<History*>(std::calloc(bytes / 4 + 1, sizeof(History)));
  allocations_[reinterpret_cast<Word>(start)] = {
      std::unique_ptr<std::byte, Free>(start), bytes, device, {words, std::free}};
  return start;
}

bool GlobalMemory::release(const void* start) {
  return allocations_.erase(reinterpret_cast<Word>(start)) == 1;
}

const GlobalMemory::Allocation* GlobalMemory::holder(Word address, std::size_t bytes,
                                                     int device) const {
  auto entry = allocations_.upper_bound(address);
  if (entry == allocations_.begin()) return nullptr;
  const auto& [start, allocation] = *--entry;
  const bool inside =
      address - start <= allocation.bytes && bytes <= allocation.bytes - (address - start);
  return inside && (allocation.device == device || allocation.device == kEveryDevice) ? &allocation
                                                                                      : nullptr;
}

std::byte* GlobalMemory::find(Word address, std::size_t bytes, int device) const {
  const Allocation* own = holder(address, bytes, device);
  return own == nullptr ? nullptr
                        : own->start.get() + (address - reinterpret_cast<Word>(own->start.get()));
}

std::byte* GlobalMemory::access(Word address, std::size_t bytes, int device, const Visitor& visitor,
                                bool writes) {
  const Allocation* own = holder(address, bytes, device);
  if (own == nullptr) return nullptr;
  const Word offset = address - reinterpret_cast<Word>(own->start.get());
  for (Word word = offset / 4; 4 * word < offset + bytes; ++word) {
    History& history = own->words.get()[word];
    const auto is_this_launch = [&](const Visitor& other) {
      return other.launch == visitor.launch;
    };
    const auto races = [&](const Visitor& other, bool other_threads) {
      return is_this_launch(other) &&
             (other.block != visitor.block || (other.barriers == visitor.barriers &&
                                               (other_threads || other.thread != visitor.thread)));
    };
    const bool other_blocks = is_this_launch(history.read) &&
                              (history.other_blocks || history.read.block != visitor.block);
    const bool other_threads = races(history.read, history.other_threads);
    if (races(history.write, false) || (writes && (other_threads || other_blocks)))
      throw Trap("global-memory race at byte " + std::to_string(4 * word));
    if (writes)
      history.write = visitor;
    else
      history = {history.write, visitor, other_threads, other_blocks};
  }
  return own->start.get() + offset;
}

std::size_t GlobalMemory::used(int device) const {
  std::size_t total = 0;
  for (const auto& entry : allocations_)
    total += entry.second.device == device ? entry.second.bytes : 0;
  return total;
}

GlobalMemory& global_memory() {
  static GlobalMemory memory;
  return memory;
}

bool SharedMemory::conflicts(const Touch& touch, int thread) const {
  if (touch.thread < 0) return false;
  if (touch.other_warps || touch.thread / 32 != thread / 32) return true;
  return (touch.other_lanes || touch.thread != thread) &&
         touch.warp_epoch == warp_epochs_[thread / 32];
}

std::byte* SharedMemory::access(Word offset, std::size_t bytes, int thread, bool writes) {
  if (offset > bytes_.size() || bytes > bytes_.size() - offset) return nullptr;
  const unsigned epoch = warp_epochs_[thread / 32];
  for (Word i = offset; i < offset + bytes; ++i) {
    History& history = history_[i];
    if (conflicts(history.write, thread) || (writes && conflicts(history.read, thread)))
      throw Trap("shared-memory race at byte " + std::to_string(i));
    Touch& read = history.read;
    if (writes)
      history.write = {thread, epoch};
    else
      read = {thread, epoch, conflicts(read, thread),
              read.other_warps || (read.thread >= 0 && read.thread / 32 != thread / 32)};
  }
  return bytes_.data() + offset;
}

void SharedMemory::block_barrier() { std::fill(history_.begin(), history_.end(), History{}); }

}  // namespace ptx

#pragma once

#include <cstddef>
#include <memory>

#include "ptx/program.hpp"

namespace ptx {

/// What fresh memory and registers hold, so that reading them too early spoils a result.
constexpr std::byte kUnwrittenByte{0xFF};
constexpr Word kUnwritten = ~Word{0};

constexpr int kEveryDevice = -1;

/// One thread of a launch, at one moment.
struct Visitor {
  unsigned launch, block, thread;
  unsigned barriers;  // that its block has passed
};

/// Device memory is host memory whose allocations are known.
class GlobalMemory {
 public:
  std::byte* allocate(std::size_t bytes, int device);
  /// False if no allocation starts there.
  bool release(const void* start);
  /// Null unless all the bytes lie in one allocation that the device may use.
  [[nodiscard]] std::byte* find(Word address, std::size_t bytes, int device) const;
  /// The same for a thread. It traps when two threads of a launch touch a word, one of them writes,
  /// and no barrier of their block lies between.
  std::byte* access(Word address, std::size_t bytes, int device, const Visitor& visitor,
                    bool writes);
  [[nodiscard]] std::size_t used(int device) const;

 private:
  struct Free {
    void operator()(std::byte* bytes) const;
  };
  struct History {
    Visitor write, read;
    bool other_threads, other_blocks;  // read it too: since that barrier, and in that launch
  };
  struct Allocation {
    std::unique_ptr<std::byte, Free> start;
    std::size_t bytes;
    int device;
    std::shared_ptr<History> words;  // zeros, which take no memory until they are touched
  };
  [[nodiscard]] const Allocation* holder(Word address, std::size_t bytes, int device) const;

  std::map<Word, Allocation> allocations_;
};

GlobalMemory& global_memory();

/// A block's shared memory. It traps when two threads touch a byte with no barrier between them,
/// and one of them writes.
class SharedMemory {
 public:
  explicit SharedMemory(std::size_t bytes) : bytes_(bytes, kUnwrittenByte), history_(bytes) {}

  /// Null if out of bounds.
  std::byte* access(Word offset, std::size_t bytes, int thread, bool writes);
  void block_barrier();
  void warp_barrier(int warp) { ++warp_epochs_[warp]; }

 private:
  struct Touch {
    int thread = -1;
    unsigned warp_epoch = 0;
    bool other_lanes = false, other_warps = false;  // read it too
  };
  struct History {
    Touch write, read;
  };
  [[nodiscard]] bool conflicts(const Touch& touch, int thread) const;

  std::vector<std::byte> bytes_;
  std::vector<History> history_;
  unsigned warp_epochs_[32] = {};
};

}  // namespace ptx

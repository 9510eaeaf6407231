#include "ptx/execute.hpp"

#include <algorithm>
#include <cstring>

#include "ptx/arithmetic.hpp"
#include "ptx/memory.hpp"

namespace ptx {
namespace {

// Generic addresses of shared and local memory carry a tag that no host address has.
constexpr Word kSharedWindow = Word{1} << 62;
constexpr Word kLocalWindow = Word{1} << 61;
constexpr int kWarpSize = 32;

enum class Status { running, at_block_barrier, at_warp_barrier, finished };

struct Thread {
  std::vector<Word> slots;
  std::vector<std::byte> local;
  std::size_t next = 0;
  Status status = Status::running;
};

std::byte* within(std::vector<std::byte>& segment, Word offset, std::size_t bytes) {
  return offset <= segment.size() && bytes <= segment.size() - offset ? segment.data() + offset
                                                                      : nullptr;
}

/// mov also packs a vector into a register, and unpacks one.
void move(const Instruction& instruction, Word* slots) {
  const std::vector<int>& to = instruction.operands[0].slots;
  const std::vector<int>& from = instruction.operands[1].slots;
  const Type piece{'b', instruction.type.bits / static_cast<int>(std::max(to.size(), from.size()))};
  Word whole = 0;
  for (std::size_t i = 0; i < from.size(); ++i)
    whole |= (from.size() == 1 ? slots[from[0]] : extend(slots[from[i]], piece))
             << (i * piece.bits);
  for (std::size_t i = 0; i < to.size(); ++i) slots[to[i]] = whole >> (i * piece.bits);
}

/// The lane that a shuffle reads, or -1 if that lies outside the lane's segment.
int shuffle_source(Variant variant, int lane, int distance, int bounds) {
  const int segment = bounds >> 8 & 31;
  const int limit = (lane & segment) | (bounds & 31 & ~segment);
  if (variant == Variant::up) return lane - distance >= limit ? lane - distance : -1;
  const int source = variant == Variant::down        ? lane + distance
                     : variant == Variant::butterfly ? lane ^ distance
                                                     : (lane & segment) | (distance & ~segment);
  return source <= limit ? source : -1;
}

class Block {
 public:
  Block(const Kernel& kernel, const Launch& launch, unsigned number, unsigned index,
        std::vector<std::byte>& parameters, Counts& counts)
      : kernel_(kernel),
        device_(launch.device),
        visitor_{number, index, 0, 0},
        parameters_(parameters),
        counts_(counts),
        shared_(kernel.shared_bytes + launch.dynamic_shared_bytes),
        threads_(launch.threads, {kernel.slots, std::vector(kernel.local_bytes, kUnwrittenByte)}) {
    for (unsigned t = 0; t < launch.threads; ++t) {
      std::vector<Word>& slots = threads_[t].slots;
      slots[kThreadIndex] = t;
      slots[kLaneIndex] = t % kWarpSize;
      slots[kBlockIndex] = index;
      slots[kBlockSize] = launch.threads;
      slots[kGridSize] = launch.blocks;
    }
  }

  void run() {
    while (count(Status::finished) < threads_.size()) {
      for (Thread& thread : threads_) {
        if (thread.status == Status::running) run_thread(thread);
      }
      for (std::size_t t = 0; t < threads_.size(); ++t) {
        if (threads_[t].status == Status::at_warp_barrier) release_lanes(t);
      }
      if (count(Status::running) > 0) continue;
      if (count(Status::at_warp_barrier) > 0)
        throw Trap("deadlock: lanes wait for others of their warp that never come");
      shared_.block_barrier();
      ++visitor_.barriers;
      for (Thread& thread : threads_) {
        if (thread.status == Status::at_block_barrier) thread.status = Status::running;
      }
    }
  }

 private:
  [[nodiscard]] std::size_t count(Status status) const {
    return std::count_if(threads_.begin(), threads_.end(),
                         [&](const Thread& thread) { return thread.status == status; });
  }
  [[nodiscard]] const Instruction& current(const Thread& thread) const {
    return kernel_.code[thread.next - 1];
  }

  void run_thread(Thread& thread) {
    Word* slots = thread.slots.data();
    try {
      while (thread.status == Status::running) {
        const Instruction& instruction = kernel_.code[thread.next++];
        ++counts_.instructions;
        if (instruction.guard >= 0 &&
            ((slots[instruction.guard] & 1) != 0) == instruction.guard_negated)
          continue;
        switch (instruction.op) {
          case Op::branch: thread.next = slots[instruction.destination]; break;
          case Op::exit: thread.status = Status::finished; break;
          case Op::barrier: thread.status = Status::at_block_barrier; break;
          case Op::warp_barrier:
          case Op::shuffle: thread.status = Status::at_warp_barrier; break;
          case Op::load:
          case Op::store: transfer(instruction, thread); break;
          case Op::mov: move(instruction, slots); break;
          case Op::cvta: {
            const Word window = instruction.space == Space::shared  ? kSharedWindow
                                : instruction.space == Space::local ? kLocalWindow
                                                                    : 0;
            slots[instruction.destination] =
                slots[instruction.sources[0]] +
                (instruction.variant == Variant::to ? -window : window);
            break;
          }
          case Op::nop: break;
          default: slots[instruction.destination] = compute(instruction, slots);
        }
      }
    } catch (const Trap& trap) {
      throw Trap(std::string(trap.what()) + " in block " + std::to_string(slots[kBlockIndex]) +
                 ", thread " + std::to_string(slots[kThreadIndex]) + ": " + current(thread).text);
    }
  }

  std::byte* locate(Space space, Word address, std::size_t bytes, Thread& thread, bool writes) {
    if (space == Space::generic) {
      space = address >> 61 == 2   ? Space::shared
              : address >> 61 == 1 ? Space::local
                                   : Space::global;
      if (space != Space::global) address &= kLocalWindow - 1;
    }
    if (address % bytes != 0) throw Trap("misaligned address");
    if (space == Space::shared)
      return shared_.access(static_cast<std::uint32_t>(address), bytes,
                            static_cast<int>(thread.slots[kThreadIndex]), writes);
    if (space == Space::param) return within(parameters_, address, bytes);
    ++(space == Space::local ? counts_.local_accesses
       : writes              ? counts_.global_stores
                             : counts_.global_loads);
    if (space == Space::local) return within(thread.local, address, bytes);
    visitor_.thread = static_cast<unsigned>(thread.slots[kThreadIndex]);
    return global_memory().access(address, bytes, device_, visitor_, writes);
  }

  void transfer(const Instruction& instruction, Thread& thread) {
    const bool writes = instruction.op == Op::store;
    const Operand& address = instruction.operands[writes ? 0 : 1];
    const std::vector<int>& values = instruction.operands[writes ? 1 : 0].slots;
    const std::size_t size = instruction.type.bits / 8;
    std::byte* memory = locate(instruction.space, thread.slots[address.slot] + address.offset,
                               size * values.size(), thread, writes);
    if (memory == nullptr) throw Trap(writes ? "store out of bounds" : "load out of bounds");
    for (const int slot : values) {
      Word& value = thread.slots[slot];
      if (writes) {
        std::memcpy(memory, &value, size);
      } else {
        std::memcpy(&value, memory, size);
        value = extend(value, instruction.type);
      }
      memory += size;
    }
  }

  /// Carries out the warp instruction that thread `t` waits at, if all the lanes it names are
  /// there.
  void release_lanes(std::size_t t) {
    const std::size_t first = t / kWarpSize * kWarpSize;
    const Op op = current(threads_[t]).op;
    const Word mask = threads_[t].slots[current(threads_[t]).operands.back().slot];
    if ((mask >> (t - first) & 1) == 0)
      throw Trap("a lane is not in its own mask: " + current(threads_[t]).text);
    std::vector<int> lanes;
    std::vector<Word> offered(kWarpSize, kUnwritten);
    for (int lane = 0; lane < kWarpSize && first + lane < threads_.size(); ++lane) {
      const Thread& other = threads_[first + lane];
      if ((mask >> lane & 1) == 0 || other.status == Status::finished) continue;
      if (other.status != Status::at_warp_barrier || current(other).op != op) return;
      lanes.push_back(lane);
      offered[lane] = other.slots[current(other).sources[0]];
    }
    if (op == Op::warp_barrier) shared_.warp_barrier(static_cast<int>(t / kWarpSize));
    for (const int lane : lanes) {
      Thread& thread = threads_[first + lane];
      thread.status = Status::running;
      if (op != Op::shuffle) continue;
      const Instruction& shuffle = current(thread);
      const int source = shuffle_source(
          shuffle.variant, lane, static_cast<int>(thread.slots[shuffle.sources[1]] & 31),
          static_cast<int>(thread.slots[shuffle.sources[2]] & 0xFFFF));
      thread.slots[shuffle.destination] = offered[source < 0 ? lane : source];
      if (shuffle.operands[0].slots.size() == 2)
        thread.slots[shuffle.operands[0].slots[1]] = source < 0 ? 0 : 1;
    }
  }

  const Kernel& kernel_;
  int device_;
  Visitor visitor_;
  std::vector<std::byte>& parameters_;
  Counts& counts_;
  SharedMemory shared_;
  std::vector<Thread> threads_;
};

}  // namespace

void execute(const Kernel& kernel, const Launch& launch, Counts& counts) {
  std::vector<std::byte> parameters(kernel.parameter_bytes);
  for (std::size_t i = 0; i < kernel.parameters.size(); ++i)
    std::memcpy(&parameters[kernel.parameters[i].offset], launch.arguments[i],
                kernel.parameters[i].size);
  static unsigned launches = 0;
  ++launches;
  for (unsigned index = 0; index < launch.blocks; ++index)
    Block(kernel, launch, launches, index, parameters, counts).run();
}

}  // namespace ptx

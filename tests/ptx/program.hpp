// PTX, decoded. The interpreter in this folder stands in for a GPU in the tests. It runs the
// compiler's real output, and says nothing about machine code, the driver or speed.
#pragma once

#include <cstdint>
#include <map>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace ptx {

using Word = std::uint64_t;

/// A kernel did something wrong, or something that the interpreter does not know.
class Trap : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

enum class Op {
  add,
  sub,
  mul,
  mad,
  fma,
  div,
  rem,
  neg,
  abs,
  min,
  max,
  sqrt,
  rcp,
  bit_and,
  bit_or,
  bit_xor,
  bit_not,
  shl,
  shr,
  shf,
  shr_add,
  bfe,
  bfi,
  prmt,
  clz,
  popc,
  setp,
  selp,
  cvt,
  mov,
  cvta,
  load,
  store,
  branch,
  exit,
  barrier,
  warp_barrier,
  shuffle,
  nop
};

enum class Space { generic, global, shared, local, param };
enum class Relation { none, eq, ne, lt, le, gt, ge, number, nan };
enum class Rounding { none, nearest, zero, down, up };  // to a whole number
enum class Variant { none, low, high, wide, to, left, right, up, down, butterfly, index };

struct Type {
  char kind = 0;  // b, u, s or f; a predicate is b with 1 bit
  int bits = 0;
};

/// Registers and constants alike are slots of a thread's array.
struct Operand {
  int slot = 0;
  std::vector<int> slots;  // all of a vector {a, b} or a pair a|p
  std::int64_t offset = 0;
};

struct Instruction {
  Op op = Op::nop;
  Type type, source_type;
  Space space = Space::generic;
  Relation relation = Relation::none;
  Rounding rounding = Rounding::none;
  Variant variant = Variant::none;
  bool unordered = false, wrap = false;
  int guard = -1;
  bool guard_negated = false;
  int destination = 0, sources[4] = {};  // the operands' first slots; slot 0 is always zero
  std::vector<Operand> operands;
  std::string text;
};

/// The first slots of every thread.
enum Special {
  kZero,
  kSink,
  kThreadIndex,
  kBlockIndex,
  kBlockSize,
  kGridSize,
  kLaneIndex,
  kSpecials
};

struct Parameter {
  std::size_t offset, size;
};

struct Kernel {
  std::string name;
  std::vector<Parameter> parameters;
  std::size_t parameter_bytes = 0, shared_bytes = 0, local_bytes = 0;
  unsigned most_threads = 1024;
  std::vector<Word> slots;  // as each thread starts
  std::vector<Instruction> code;
};

/// Kernels are decoded on first use, so one that is never launched cannot be refused.
class Module {
 public:
  explicit Module(std::string_view text);
  Module(const Module&) = delete;
  Module& operator=(const Module&) = delete;

  [[nodiscard]] bool has(const std::string& name) const { return sources_.contains(name); }
  const Kernel& kernel(const std::string& name);

 private:
  std::map<std::string, std::string> sources_, functions_;  // by name
  std::vector<std::string> declarations_;                   // at module scope
  std::map<std::string, Word> globals_;
  std::map<std::string, Kernel> kernels_;
};

/// Fills in an instruction from a dotted name such as "ld.global.f32". Throws Trap for any part
/// that it does not know.
void decode_name(std::string_view name, Instruction& instruction);
Type decode_type(std::string_view name);

std::vector<std::string> split(std::string_view text, std::string_view separators);

}  // namespace ptx

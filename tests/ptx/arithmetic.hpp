#pragma once

#include "ptx/program.hpp"

namespace ptx {

/// A register's low bits as a 64-bit value of the given type.
inline Word extend(Word value, Type type) {
  const int spare = 64 - type.bits;
  return type.kind == 's' ? static_cast<Word>(static_cast<std::int64_t>(value << spare) >> spare)
                          : value << spare >> spare;
}

/// The result of an instruction that only reads registers.
Word compute(const Instruction& instruction, const Word* slots);

}  // namespace ptx

#include "ptx/arithmetic.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

namespace ptx {
namespace {

__extension__ using Wide = __int128;

template <class Float>
using Bits = std::conditional_t<sizeof(Float) == 4, std::uint32_t, Word>;
template <class Float>
Float as(Word bits) {
  return std::bit_cast<Float>(static_cast<Bits<Float>>(bits));
}
template <class Float>
Word bits_of(Float value) {
  return std::bit_cast<Bits<Float>>(value);
}

[[noreturn]] void refuse(const Instruction& instruction) {
  throw Trap("unknown form: " + instruction.text);
}

template <class Number>
bool holds(Relation relation, Number a, Number b) {
  switch (relation) {
    case Relation::eq: return a == b;
    case Relation::ne: return a != b;
    case Relation::lt: return a < b;
    case Relation::le: return a <= b;
    case Relation::gt: return a > b;
    case Relation::ge: return a >= b;
    default: return relation == Relation::number;
  }
}

template <class Float>
Word floating(const Instruction& instruction, Float a, Float b, Float c) {
  switch (instruction.op) {
    case Op::add: return bits_of(a + b);
    case Op::sub: return bits_of(a - b);
    case Op::mul: return bits_of(a * b);
    case Op::div: return bits_of(a / b);
    case Op::fma: return bits_of(std::fma(a, b, c));
    case Op::neg: return bits_of(-a);
    case Op::abs: return bits_of(std::abs(a));
    case Op::sqrt: return bits_of(std::sqrt(a));
    case Op::rcp: return bits_of(1 / a);
    // On a GPU -0 is below +0, and a NaN gives way to the other operand.
    case Op::min:
      return bits_of(a == b && std::signbit(a) != std::signbit(b) ? Float{-0.0} : std::fmin(a, b));
    case Op::max:
      return bits_of(a == b && std::signbit(a) != std::signbit(b) ? Float{0} : std::fmax(a, b));
    case Op::setp:
      return static_cast<Word>(std::isunordered(a, b)
                                   ? instruction.unordered || instruction.relation == Relation::nan
                                   : holds(instruction.relation, a, b));
    default: refuse(instruction);
  }
}

Wide value_of(Word bits, Type type) {
  return type.kind == 's' ? Wide{static_cast<std::int64_t>(extend(bits, type))}
                          : Wide{extend(bits, type)};
}

Word convert(const Instruction& instruction, Word source) {
  const Type to = instruction.type;
  const Type from = instruction.source_type;
  if (from.kind != 'f') {
    const Wide whole = value_of(source, from);
    if (to.kind != 'f') return extend(static_cast<Word>(whole), to);
    return to.bits == 32 ? bits_of(static_cast<float>(whole)) : bits_of(static_cast<double>(whole));
  }
  double value = from.bits == 32 ? as<float>(source) : as<double>(source);
  switch (instruction.rounding) {
    case Rounding::nearest: value = std::nearbyint(value); break;
    case Rounding::zero: value = std::trunc(value); break;
    case Rounding::down: value = std::floor(value); break;
    case Rounding::up: value = std::ceil(value); break;
    case Rounding::none: break;
  }
  if (to.kind == 'f') return to.bits == 32 ? bits_of(static_cast<float>(value)) : bits_of(value);
  const Wide end = Wide{1} << (to.kind == 's' ? to.bits - 1 : to.bits);
  return std::isnan(value)
             ? 0
             : static_cast<Word>(std::clamp(static_cast<Wide>(std::clamp(value, -0x1p65, 0x1p65)),
                                            to.kind == 's' ? -end : 0, end - 1));
}

Word low_bits(Word count) { return count >= 64 ? ~Word{0} : (Word{1} << count) - 1; }

Word permute_bytes(Word both, Word selectors) {
  Word result = 0;
  for (int i = 0; i < 4; ++i) {
    const Word selector = selectors >> (4 * i);
    const Word byte = both >> (8 * (selector & 7)) & 0xFF;
    result |= ((selector & 8) == 0 ? byte : (byte >> 7) * 0xFF) << (8 * i);
  }
  return result;
}

Word bitwise(const Instruction& instruction, Word a, Word b, Word c, Word d) {
  const Type type = instruction.type;
  const auto shift = static_cast<std::uint32_t>(b);
  const Word pair = b << 32 | static_cast<std::uint32_t>(a);
  switch (instruction.op) {
    case Op::bit_and: return a & b;
    case Op::bit_or: return a | b;
    case Op::bit_xor: return a ^ b;
    case Op::bit_not: return ~a;
    case Op::shl: return shift >= 64 ? 0 : a << shift;
    case Op::shr: return static_cast<Word>(value_of(a, type) >> std::min(shift, 64U));
    case Op::shr_add: return static_cast<Word>(value_of(a, type) >> std::min(shift, 32U)) + c;
    case Op::shf: {
      const Word amount = instruction.wrap ? c & 31 : std::min(static_cast<std::uint32_t>(c), 32U);
      return instruction.variant == Variant::left ? pair << amount >> 32 : pair >> amount;
    }
    case Op::bfe:
      return (c & 0xFF) == 0
                 ? 0
                 : extend(static_cast<Word>(value_of(a, type) >> std::min<Word>(b & 0xFF, 64)),
                          {type.kind, std::min(static_cast<int>(c & 0xFF), 64)});
    case Op::bfi:
      return (c & 0xFF) >= 64 ? b
                              : (b & ~(low_bits(d & 0xFF) << (c & 0xFF))) | (a & low_bits(d & 0xFF))
                                                                                << (c & 0xFF);
    case Op::prmt: return permute_bytes(pair, c);
    case Op::clz: return std::countl_zero(extend(a, type)) - (64 - type.bits);
    case Op::popc: return std::popcount(extend(a, type));
    default: refuse(instruction);
  }
}

Word integer(const Instruction& instruction, Word first, Word second, Word third, Word fourth) {
  __extension__ using UnsignedWide = unsigned __int128;
  const Wide a = value_of(first, instruction.type);
  const Wide b = value_of(second, instruction.type);
  switch (instruction.op) {
    case Op::add: return first + second;
    case Op::sub: return first - second;
    case Op::neg: return -first;
    case Op::mul:
    case Op::mad: {  // mul has no third source, which then reads as zero
      const UnsignedWide product = static_cast<UnsignedWide>(a) * static_cast<UnsignedWide>(b);
      return static_cast<Word>(instruction.variant == Variant::high
                                   ? product >> instruction.type.bits
                                   : product) +
             third;
    }
    case Op::div:
    case Op::rem:
      if (b == 0) throw Trap("division by zero");
      return static_cast<Word>(instruction.op == Op::div ? a / b : a % b);
    case Op::abs: return static_cast<Word>(a < 0 ? -a : a);
    case Op::min: return static_cast<Word>(std::min(a, b));
    case Op::max: return static_cast<Word>(std::max(a, b));
    case Op::setp: return holds(instruction.relation, a, b) ? 1 : 0;
    default: return bitwise(instruction, first, second, third, fourth);
  }
}

}  // namespace

Word compute(const Instruction& instruction, const Word* slots) {
  const Word a = slots[instruction.sources[0]];
  const Word b = slots[instruction.sources[1]];
  const Word c = slots[instruction.sources[2]];
  if (instruction.op == Op::selp) return (c & 1) != 0 ? a : b;
  if (instruction.op == Op::cvt) return convert(instruction, a);
  if (instruction.type.kind != 'f')
    return integer(instruction, a, b, c, slots[instruction.sources[3]]);
  return instruction.type.bits == 32
             ? floating(instruction, as<float>(a), as<float>(b), as<float>(c))
             : floating(instruction, as<double>(a), as<double>(b), as<double>(c));
}

}  // namespace ptx

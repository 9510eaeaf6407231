#include <set>

#include "ptx/program.hpp"

namespace ptx {
namespace {

template <class Value>
using Names = std::map<std::string, Value, std::less<>>;

template <class Value>
bool look_up(const Names<Value>& names, std::string_view name, Value& out) {
  const auto found = names.find(name);
  if (found != names.end()) out = found->second;
  return found != names.end();
}

bool decode_relation(std::string_view name, Instruction& instruction) {
  static const Names<Relation> relations = {{"eq", Relation::eq},      {"ne", Relation::ne},
                                            {"lt", Relation::lt},      {"le", Relation::le},
                                            {"gt", Relation::gt},      {"ge", Relation::ge},
                                            {"num", Relation::number}, {"nan", Relation::nan}};
  instruction.unordered = name.size() == 3 && name.ends_with('u');
  return look_up(relations, name.substr(0, instruction.unordered ? 2 : 3), instruction.relation);
}

bool decode_modifier(std::string_view name, Instruction& instruction) {
  static const Names<Space> spaces = {{"global", Space::global},
                                      {"const", Space::global},
                                      {"shared", Space::shared},
                                      {"local", Space::local},
                                      {"param", Space::param}};
  static const Names<Rounding> roundings = {{"rni", Rounding::nearest},
                                            {"rzi", Rounding::zero},
                                            {"rmi", Rounding::down},
                                            {"rpi", Rounding::up}};
  static const Names<Variant> variants = {{"lo", Variant::low},         {"hi", Variant::high},
                                          {"wide", Variant::wide},      {"to", Variant::to},
                                          {"l", Variant::left},         {"r", Variant::right},
                                          {"up", Variant::up},          {"down", Variant::down},
                                          {"bfly", Variant::butterfly}, {"idx", Variant::index}};
  // Round-to-nearest is the host's mode. The rest are hints about caches and uniformity, or say
  // what the operands already show. `approx`, `ftz` and other roundings are unknown on purpose: no
  // kernel that promises the CPU's bits may use them.
  static const std::set<std::string, std::less<>> harmless = {
      "rn", "sync", "uni", "nc", "ca", "cg", "cs", "volatile", "v2", "v4", "clamp"};
  if (const Type type = decode_type(name); type.bits > 0) {
    (instruction.type.bits == 0 ? instruction.type : instruction.source_type) = type;
    return true;
  }
  if (instruction.op == Op::setp)
    return instruction.relation == Relation::none && decode_relation(name, instruction);
  if (instruction.op == Op::barrier && name == "warp")
    return instruction.op = Op::warp_barrier, true;
  if (instruction.op == Op::shf && name == "wrap") return instruction.wrap = true;
  return look_up(spaces, name, instruction.space) ||
         look_up(roundings, name, instruction.rounding) ||
         look_up(variants, name, instruction.variant) || harmless.contains(name);
}

}  // namespace

std::vector<std::string> split(std::string_view text, std::string_view separators) {
  std::vector<std::string> pieces;
  for (std::size_t start = text.find_first_not_of(separators); start != std::string_view::npos;) {
    const std::size_t end = text.find_first_of(separators, start);
    pieces.emplace_back(text.substr(start, end - start));
    start = text.find_first_not_of(separators, end);
  }
  return pieces;
}

Type decode_type(std::string_view name) {
  if (name == "pred") return {'b', 1};
  for (const int bits : {8, 16, 32, 64}) {
    if (name.substr(1) == std::to_string(bits) &&
        std::string_view(bits < 32 ? "bus" : "busf").find(name[0]) != std::string_view::npos)
      return {name[0], bits};
  }
  return {};
}

void decode_name(std::string_view name, Instruction& instruction) {
  static const Names<Op> ops = {
      {"add", Op::add},         {"sub", Op::sub},     {"mul", Op::mul},   {"mad", Op::mad},
      {"fma", Op::fma},         {"div", Op::div},     {"rem", Op::rem},   {"neg", Op::neg},
      {"abs", Op::abs},         {"min", Op::min},     {"max", Op::max},   {"sqrt", Op::sqrt},
      {"rcp", Op::rcp},         {"and", Op::bit_and}, {"or", Op::bit_or}, {"xor", Op::bit_xor},
      {"not", Op::bit_not},     {"shl", Op::shl},     {"shr", Op::shr},   {"shf", Op::shf},
      {"bfe", Op::bfe},         {"bfi", Op::bfi},     {"prmt", Op::prmt}, {"clz", Op::clz},
      {"popc", Op::popc},       {"setp", Op::setp},   {"selp", Op::selp}, {"cvt", Op::cvt},
      {"mov", Op::mov},         {"cvta", Op::cvta},   {"ld", Op::load},   {"st", Op::store},
      {"bra", Op::branch},      {"ret", Op::exit},    {"exit", Op::exit}, {"bar", Op::barrier},
      {"barrier", Op::barrier}, {"shfl", Op::shuffle}};
  // CUB's sort has this one video instruction in early releases of CUDA 12.
  if (name == "vshr.u32.u32.u32.clamp.add") {
    instruction.op = Op::shr_add;
    instruction.type = decode_type("u32");
    return;
  }
  const std::vector<std::string> parts = split(name, ".");
  bool known = !parts.empty() && look_up(ops, parts[0], instruction.op);
  for (std::size_t i = 1; known && i < parts.size(); ++i)
    known = decode_modifier(parts[i], instruction);
  if (!known) throw Trap("unknown instruction: " + instruction.text);
}

}  // namespace ptx

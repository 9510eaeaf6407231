#include <cstring>
#include <set>

#include "ptx/memory.hpp"
#include "ptx/program.hpp"

namespace ptx {
namespace {

constexpr std::string_view kSpace = " \t\n";
constexpr auto kNone = std::string::npos;

bool has_word(std::string_view text, std::string_view word) { return text.find(word) != kNone; }

Word literal(const std::string& text) {
  const bool floating = text.size() > 2 && text[0] == '0' &&
                        (text[1] == 'f' || text[1] == 'F' || text[1] == 'd' || text[1] == 'D');
  return floating ? std::stoull(text.substr(2), nullptr, 16) : std::stoull(text, nullptr, 0);
}

/// `.shared .align 8 .b8 name[64] = {...}`
struct Variable {
  std::string name;
  std::size_t alignment = 0, item_bytes = 0, count = 1;
  std::vector<std::string> values;

  explicit Variable(std::string_view text) {
    const std::size_t equals = text.find('=');
    if (equals != kNone) values = split(text.substr(equals + 1), " \t\n{},");
    const std::vector<std::string> words = split(text.substr(0, equals), " \t\n[]");
    for (std::size_t i = 0; i < words.size(); ++i) {
      if (words[i] == ".align")
        alignment = literal(words.at(++i));
      else if (words[i][0] == '.')
        item_bytes = std::max<std::size_t>(item_bytes, decode_type(words[i].substr(1)).bits / 8);
      else if (name.empty())
        name = words[i];
      else
        count = literal(words[i]);
    }
    if (item_bytes == 0) throw Trap("unknown declaration: " + std::string(text));
    if (alignment == 0 || has_word(text, ".ptr"))
      alignment = item_bytes;  // a pointer's .align is of its target
  }

  /// Places it at the end of a segment, and returns its offset.
  std::size_t place(std::size_t& segment_bytes) const {
    const std::size_t offset = (segment_bytes + alignment - 1) / alignment * alignment;
    segment_bytes = offset + item_bytes * count;
    return offset;
  }
};

/// What stands between the parentheses that open at or after `from`.
std::vector<Variable> parameters_after(const std::string& source, std::size_t from) {
  const std::size_t open = source.find('(', from);
  std::vector<Variable> parameters;
  for (const std::string& text :
       split(source.substr(open + 1, source.find(')', open) - open - 1), ",")) {
    if (has_word(text, ".param")) parameters.emplace_back(text);
  }
  return parameters;
}

/// The name of the function in a `.func` head or a `call`, after any result in parentheses.
std::string function_name(std::string_view text, std::string_view keyword) {
  text.remove_prefix(text.find_first_of(kSpace, text.find(keyword)));
  if (text[text.find_first_not_of(kSpace)] == '(') text.remove_prefix(text.find(')') + 1);
  return split(text.substr(0, text.find_first_of("(;", 1)), " \t\n,").at(0);
}

/// No kernel of ours recurses, so a function needs no stack. It has one copy of its registers and
/// its local memory, and a caller writes the arguments straight into the latter.
struct Callee {
  const std::string* source;
  int entry_slot, return_slot;
  std::map<std::string, Word> own_names, callers_names;  // of its parameters and its result
};

/// What the bodies of a kernel and of the functions that it calls have in common.
class Linker {
 public:
  Linker(Kernel& kernel, const std::map<std::string, std::string>& sources)
      : kernel_(kernel), sources_(sources) {}

  const Callee& function(const std::string& name) {
    if (functions_.contains(name)) return functions_[name];
    if (!sources_.contains(name)) throw Trap("unknown function: " + name);
    const std::string& source = sources_.at(name);
    const int slot = static_cast<int>(kernel_.slots.size());
    kernel_.slots.resize(slot + 2);
    Callee& function = functions_[name] = {&source, slot, slot + 1, {}, {}};
    const auto place = [&](const std::vector<Variable>& variables, const std::string& stem) {
      for (std::size_t i = 0; i < variables.size(); ++i) {
        function.own_names[variables[i].name] = function.callers_names[stem + std::to_string(i)] =
            variables[i].place(kernel_.local_bytes);
      }
    };
    if (source.find('(') < source.find(name)) place(parameters_after(source, 0), "retval");
    place(parameters_after(source, source.find(name)), "param");
    return *unparsed.emplace_back(&function);
  }

  std::vector<const Callee*> unparsed;
  std::map<std::string, Word> shared;  // the module's shared variables that have a place

 private:
  Kernel& kernel_;
  const std::map<std::string, std::string>& sources_;
  std::map<std::string, Callee> functions_;
};

/// Appends the code of a kernel, or of one function, to the kernel.
class BodyParser {
 public:
  BodyParser(Kernel& kernel, Linker& linker, std::map<std::string, Word> globals)
      : kernel_(kernel), linker_(linker), symbols_(std::move(globals)) {
    slots_ = {{"_", kSink},
              {"%tid.x", kThreadIndex},
              {"%ctaid.x", kBlockIndex},
              {"%ntid.x", kBlockSize},
              {"%nctaid.x", kGridSize},
              {"%laneid", kLaneIndex}};
    // Launches have one dimension.
    symbols_.insert({{"%tid.y", 0},
                     {"%tid.z", 0},
                     {"%ctaid.y", 0},
                     {"%ctaid.z", 0},
                     {"%ntid.y", 1},
                     {"%ntid.z", 1},
                     {"WARP_SZ", 32}});
  }

  void parse_kernel(const std::string& source, const std::vector<std::string>& declarations) {
    for (const Variable& parameter : parameters_after(source, 0)) {
      const std::size_t offset = symbols_[parameter.name] =
          parameter.place(kernel_.parameter_bytes);
      kernel_.parameters.push_back({offset, parameter.item_bytes * parameter.count});
    }
    if (const std::size_t bound = source.find(".maxntid"); bound < source.find('{'))
      kernel_.most_threads = std::stoi(source.substr(bound + 8, 12));
    parse_body(source, declarations);
  }

  void parse_function(const Callee& function, const std::vector<std::string>& declarations) {
    function_ = &function;
    symbols_.insert(function.own_names.begin(), function.own_names.end());
    kernel_.slots[function.entry_slot] = kernel_.code.size();
    parse_body(*function.source, declarations);
  }

 private:
  void parse_body(const std::string& source, const std::vector<std::string>& declarations) {
    std::vector<std::string> lines;
    for (const std::string& statement :
         split(std::string_view(source).substr(source.find('{')), ";"))
      sort_statement(statement, lines);
    lines.emplace_back("ret");
    for (const bool dynamic : {false, true}) {  // memory sized at the launch comes after the rest
      for (const std::string& text : declarations) {
        const std::string name = Variable(text).name;
        if (has_word(text, ".extern") != dynamic || !has_word(source, name)) continue;
        if (!linker_.shared.contains(name)) declare(text);
        symbols_[name] = linker_.shared.try_emplace(name, symbols_[name]).first->second;
      }
    }
    for (std::size_t i = 0; i < lines.size(); ++i) {
      if (lines[i] == kNoteReturn)
        add_call(lines[++i]);
      else
        add_instruction(lines, i);
    }
  }

  const Callee& callee(const std::string& call) {
    return linker_.function(function_name(call, "call"));
  }

  void add_call(const std::string& line) {
    const Callee& function = callee(line);
    Instruction note = instruction("mov.u64 _, " + std::to_string(kernel_.code.size() + 2));
    note.operands[0].slots = {function.return_slot};
    kernel_.code.push_back(note);
    kernel_.code.push_back(instruction("bra _"));
    kernel_.code.back().destination = function.entry_slot;
  }

  void add_instruction(const std::vector<std::string>& lines, std::size_t at) {
    std::string line = lines[at];
    // An argument belongs to the next call, and a result to the last.
    const bool argument = has_word(line, "[param"), result = has_word(line, "[retval");
    if (argument || result) {
      while (!lines.at(at).starts_with("call")) at += argument ? 1 : -1;
      const std::size_t start = line.find('[') + 1;
      const std::size_t length = line.find_first_of("+]", start) - start;
      line.replace(start, length,
                   std::to_string(callee(lines[at]).callers_names.at(line.substr(start, length))));
    }
    Instruction& added = kernel_.code.emplace_back(instruction(line));
    if (added.space == Space::param && (argument || result || function_ != nullptr))
      added.space = Space::local;
    if (added.op == Op::exit && function_ != nullptr && has_word(line, "ret")) {
      added.op = Op::branch;
      added.destination = function_->return_slot;
    }
  }

  /// Takes off labels and the braces of scopes, and files what is left.
  void sort_statement(std::string text, std::vector<std::string>& lines) {
    for (;;) {
      text.erase(0, text.find_first_not_of(" \t\n{}"));
      const std::size_t end = text.find_first_of(" \t\n:");
      if (end == kNone || text[end] != ':' || text.compare(end, 2, "::") == 0) break;
      if (!symbols_.emplace(text.substr(0, end), kernel_.code.size() + lines.size()).second)
        throw Trap("a label is used twice: " + text.substr(0, end));
      text.erase(0, end + 1);
    }
    if (text.starts_with('.')) return declare(text);
    if (text.starts_with("call")) lines.emplace_back(kNoteReturn);
    if (!text.empty()) lines.push_back(text);
  }

  void declare(const std::string& text) {
    if (text.starts_with(".reg")) {
      for (const std::string& word : split(text, " \t\n,"))
        registers_.insert(word.substr(0, word.find('<')));
    } else if (has_word(text, ".shared") || text.starts_with(".local")) {
      Variable variable(text);
      if (has_word(text, ".extern")) variable.count = 0;
      symbols_[variable.name] =
          variable.place(text.starts_with(".local") ? kernel_.local_bytes : kernel_.shared_bytes);
    } else if (!text.starts_with(".pragma") && !text.starts_with(".param")) {
      throw Trap("unknown directive: " + text);
    }
  }

  int slot(const std::string& name) {
    const auto [entry, fresh] = slots_.try_emplace(name, static_cast<int>(kernel_.slots.size()));
    if (!fresh) return entry->second;
    if (registers_.contains(name) ||
        registers_.contains(name.substr(0, name.find_last_not_of("0123456789") + 1)))
      kernel_.slots.push_back(kUnwritten);
    else if (symbols_.contains(name))
      kernel_.slots.push_back(symbols_[name]);
    else if (name[0] == '-' || (name[0] >= '0' && name[0] <= '9'))
      kernel_.slots.push_back(literal(name));
    else
      throw Trap("unknown operand: " + name);
    return entry->second;
  }

  Operand operand(std::string_view text) {
    Operand result;
    const std::vector<std::string> names = split(text, " \t\n{}[],|+");
    const bool address = has_word(text, "[");
    for (std::size_t i = 0; i < names.size(); ++i) {
      if (address && i == 1)
        result.offset = static_cast<std::int64_t>(literal(names[1]));
      else
        result.slots.push_back(slot(names[i]));
    }
    result.slot = result.slots.at(0);
    return result;
  }

  Instruction instruction(const std::string& line) {
    Instruction result;
    result.text = line;
    std::string_view rest = line;
    const auto next_word = [&] {
      const std::string_view word = rest.substr(0, rest.find_first_of(kSpace));
      rest.remove_prefix(std::min(rest.size(), rest.find_first_not_of(kSpace, word.size())));
      return word;
    };
    if (line.starts_with('@')) {
      result.guard_negated = line[1] == '!';
      result.guard = slot(std::string(next_word().substr(result.guard_negated ? 2 : 1)));
    }
    decode_name(next_word(), result);
    while (rest.find_first_not_of(kSpace) != kNone) {
      const std::size_t comma =
          rest.find(',', rest[rest.find_first_not_of(kSpace)] == '{' ? rest.find('}') : 0);
      result.operands.push_back(operand(rest.substr(0, comma)));
      rest.remove_prefix(comma == kNone ? rest.size() : comma + 1);
    }
    if (result.operands.size() > 5 ||
        (result.op == Op::setp &&
         (result.operands.size() != 3 || result.operands[0].slots.size() != 1)))
      throw Trap("unknown form: " + line);
    for (std::size_t i = 0; i < result.operands.size(); ++i)
      (i == 0 ? result.destination : result.sources[i - 1]) = result.operands[i].slot;
    return result;
  }

  /// Holds the place of the first of a call's two instructions.
  static constexpr std::string_view kNoteReturn = "(note the return)";

  Kernel& kernel_;
  Linker& linker_;
  const Callee* function_ = nullptr;  // null in the kernel itself
  std::map<std::string, Word> symbols_;
  std::map<std::string, int> slots_;
  std::set<std::string> registers_;  // names, and the stems of numbered ones
};

std::string without_comments(std::string_view text) {
  std::string code;
  for (const std::string& line : split(text, "\n")) {
    const bool heading = line.starts_with(".version") || line.starts_with(".target") ||
                         line.starts_with(".address_size");
    if (!heading) code += line.substr(0, line.find("//")) + '\n';
  }
  return code;
}

std::size_t closing_brace(const std::string& code, std::size_t at) {
  for (int depth = 0; at < code.size(); ++at) {
    depth += code[at] == '{' ? 1 : code[at] == '}' ? -1 : 0;
    if (depth == 0) return at;
  }
  throw Trap("a brace is never closed");
}

}  // namespace

Module::Module(std::string_view text) {
  const std::string code = without_comments(text);
  for (std::size_t at = code.find_first_not_of(kSpace); at != kNone;
       at = code.find_first_not_of(kSpace, at + 1)) {
    const std::size_t start = at;
    const std::string head = code.substr(start, code.find_first_of(";(=", start) - start);
    at =
        code.find_first_of(has_word(head, ".entry") || has_word(head, ".func") ? ";{" : ";", start);
    if (at == kNone) throw Trap("not PTX");
    if (code[at] == '{') at = closing_brace(code, at);
    const std::string whole = code.substr(start, at - start);
    if (has_word(head, ".entry")) {
      sources_[split(head, kSpace).back()] = whole;
    } else if (has_word(head, ".shared")) {
      declarations_.push_back(whole);
    } else if (has_word(head, ".func")) {
      if (code[at] == '}') functions_[function_name(whole, ".func")] = whole;
    } else {
      const Variable variable(whole);
      std::byte* bytes =
          global_memory().allocate(variable.item_bytes * variable.count, kEveryDevice);
      std::memset(bytes, 0, variable.item_bytes * variable.count);
      globals_[variable.name] = reinterpret_cast<Word>(bytes);
      for (std::size_t i = 0; i < std::min(variable.count, variable.values.size()); ++i) {
        const Word value = literal(variable.values[i]);
        std::memcpy(bytes + i * variable.item_bytes, &value, variable.item_bytes);
      }
    }
  }
}

const Kernel& Module::kernel(const std::string& name) {
  if (!kernels_.contains(name)) {
    Kernel kernel;
    kernel.name = name;
    kernel.slots.resize(kSpecials);
    Linker linker(kernel, functions_);
    BodyParser(kernel, linker, globals_).parse_kernel(sources_.at(name), declarations_);
    for (std::size_t i = 0; i < linker.unparsed.size();
         ++i)  // NOLINT(modernize-loop-convert): it grows
      BodyParser(kernel, linker, globals_).parse_function(*linker.unparsed[i], declarations_);
    kernels_[name] = std::move(kernel);
  }
  return kernels_[name];
}

}  // namespace ptx

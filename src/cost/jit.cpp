#include "cost/jit.hpp"

#include <dlfcn.h>

#include <sstream>

#include "cost/cache.hpp"
#include "cost/process.hpp"
#include "support/build.hpp"
#include "support/files.hpp"
#include "support/hash.hpp"
#include "support/limits.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

std::string entry_point(CostParts parts) {
  return fmt::format(R"(
#define FM_COMPILED_AT_RUN_TIME
#include <freemessage/kernels/cpu/cost_kernels.hpp>
extern "C" __attribute__((visibility("default"))) const void* freemessage_cost() {{
  constexpr fm::detail::CostParts kParts{{{}, {}, {}, {}}};
  static constexpr auto kKernels = fm::detail::cpu_cost<FreemessageModel, FM_WIDTH, kParts>();
  return &kKernels;
}}
)",
                     parts.f32, parts.f64, parts.gradient, parts.fused);
}

std::vector<std::string> words(std::string_view text) {
  std::vector<std::string> list = split(text, ' ');
  std::erase(list, "");
  return list;
}

std::vector<std::string> compiler_command() {
  const char* chosen = std::getenv("FREEMESSAGE_CXX");
  if (chosen == nullptr || *chosen == '\0') chosen = std::getenv("CXX");
  const bool named = chosen != nullptr && !trim(chosen).empty();
  for (const char* candidate : named ? std::vector{chosen} : std::vector{"c++", "g++", "clang++"}) {
    std::vector<std::string> command = words(candidate);
    command[0] = find_program(command[0]).string();
    if (!command[0].empty()) return command;
  }
  fail(
      "a cost written in C++ needs a compiler, but {} was not found; install g++, or name one in "
      "FREEMESSAGE_CXX",
      named ? chosen : "c++");
}

/// The prerequisites in a compiler's make rule, after the source itself.
std::vector<std::string> included_files(const std::string& rule) {
  std::vector<std::string> files(1);
  for (size_t i = rule.find(':') + 1; i < rule.size(); ++i) {
    const char next = i + 1 < rule.size() ? rule[i + 1] : '\0';
    if ((rule[i] == '\\' && (next == ' ' || next == '#')) || (rule[i] == '$' && next == '$'))
      files.back() += rule[++i];
    else if (rule[i] == ' ' || rule[i] == '\n' || (rule[i] == '\\' && next == '\n'))
      files.emplace_back();
    else
      files.back() += rule[i];
  }
  std::erase(files, "");
  if (!files.empty()) files.erase(files.begin());
  return files;
}

/// Empty if one of the files has gone.
std::string content_hash(const CostSource& source, const std::vector<std::string>& includes) {
  Hasher hasher;
  hasher.add(source.text);
  for (const std::string& file : includes) {
    if (!fs::is_regular_file(file)) return {};
    hasher.add(read_file(file, "the included file", limits::kTextBytes));
  }
  return hasher.hex();
}

const CpuCost* open_library(const fs::path& path) {
  void* library = dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL);
  void* entry = library == nullptr ? nullptr : dlsym(library, "freemessage_cost");
  return entry == nullptr
             ? nullptr
             : static_cast<const CpuCost*>(reinterpret_cast<const void* (*)()>(entry)());
}

/// A directory that is removed with its contents.
struct Workshop {
  fs::path path;
  explicit Workshop(const fs::path& beside) : path(temporary_beside(beside)) {
    fs::create_directory(path);
  }
  Workshop(const Workshop&) = delete;
  Workshop& operator=(const Workshop&) = delete;
  ~Workshop() {
    std::error_code ignored;
    fs::remove_all(path, ignored);
  }
};

}  // namespace

std::string CostSource::preamble() const {
  std::string escaped;
  for (const char c : name)
    escaped += c == '"' || c == '\\' ? std::string{'\\', c} : std::string(1, c == '\n' ? ' ' : c);
  return fmt::format(
      "#include <freemessage/cost.hpp>\n#line 1 \"{}\"\n{}\n\n#line 1 \"(the file must define a "
      "struct named Cost)\"\n"
      "#include <freemessage/detail/model.hpp>\nusing FreemessageModel = "
      "decltype(freemessage::detail::model_of<Cost>());\n",
      escaped, text);
}

std::string first_errors(const std::string& output) {
  constexpr int kMostLines = 20;
  std::istringstream lines(output);
  std::string kept;
  int count = 0;
  for (std::string line; count < kMostLines && std::getline(lines, line);) {
    // The chain of our own templates that led to the user's line is no help to the user.
    if (line.find("required from") != std::string::npos ||
        line.find("#pragma once") != std::string::npos) {
      if (line.find("/freemessage/") != std::string::npos ||
          line.find("#pragma once") != std::string::npos)
        continue;
    }
    kept += "\n  " + shorten(line, 240);
    ++count;
  }
  return kept;
}

LoadedCost compile_for_cpu(const CostSource& source, const Isa& isa, CostParts parts) {
  std::vector<std::string> command = compiler_command();
  const fs::path compiler = fs::canonical(command[0]);
  for (std::string& flag :
       words(FM_FLAGS_KERNEL " -std=c++20 -fPIC -shared -fvisibility=hidden -Werror=return-type " +
             isa.flags))
    command.push_back(std::move(flag));
  // g++ unrolls a user's short loops only when told to, and lanes then stay in registers.
  if (compiler.filename().string().find("clang") == std::string::npos)
    command.emplace_back("-fpeel-loops");
  command.insert(command.end(), {"-iquote", source.directory.string()});
  const std::string unit = source.preamble() + entry_point(parts);

  Hasher recipe;
  recipe.add(headers_hash())
      .add(unit)
      .add(fmt::format("{} {} {}", compiler.string(), fs::file_size(compiler),
                       fs::last_write_time(compiler).time_since_epoch().count()));
  for (const std::string& argument : command) recipe.add(argument);
  for (const char* variable : {"CPATH", "CPLUS_INCLUDE_PATH"})
    recipe.add(std::getenv(variable) == nullptr ? "" : std::getenv(variable));
  const fs::path rule = cache_directory() / (recipe.hex() + ".d");
  const auto hash_sources = [&](const fs::path& from) {
    return content_hash(source,
                        included_files(read_file(from, "the cache entry", limits::kTextBytes)));
  };
  const auto library_for = [&](const std::string& hash) {
    return rule.parent_path() / fmt::format("{}-{}.so", recipe.hex(), hash);
  };

  if (fs::exists(rule)) {
    const std::string hash = hash_sources(rule);
    if (const CpuCost* kernels = open_library(library_for(hash))) return {kernels, hash};
  }

  const Workshop workshop(rule);
  const auto in_workshop = [&](const char* file) { return (workshop.path / file).string(); };
  write_atomically(in_workshop("cost.cpp"), unit);
  command.insert(command.end(),
                 {"-isystem", unpack_headers().string(), "-MMD", "-MT", "cost", "-MF",
                  in_workshop("cost.d"), in_workshop("cost.cpp"), "-o", in_workshop("cost.so")});
  const Finished finished = run_program(command);
  if (finished.status > 128) fail("the compiler was ended by signal {}", finished.status - 128);
  if (finished.status != 0)
    reject("{} does not compile:{}", source.name, first_errors(finished.output));
  const std::string hash = hash_sources(in_workshop("cost.d"));
  publish(in_workshop("cost.so"), library_for(hash));
  publish(in_workshop("cost.d"), rule);
  const CpuCost* kernels = open_library(library_for(hash));
  if (kernels == nullptr) reject("{} compiles but does not load: {}", source.name, dlerror());
  return {kernels, hash};
}

}  // namespace freemessage::detail

#include "cost/jit.hpp"

#include <dlfcn.h>

#include "cost/cache.hpp"
#include "cost/process.hpp"
#include "support/build.hpp"
#include "support/files.hpp"
#include "support/hash.hpp"
#include "support/limits.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

/// Compiling takes about 3 s, and the fused step then saves a third to two thirds of the time.
constexpr double kSecondsThatRepayFusing = 6;

constexpr const char* kExported =
    R"(extern "C" __attribute__((visibility("default"))) const void* freemessage_entry())";

std::string quick_entry(CostParts parts) {
  return fmt::format(R"(
#include <freemessage/kernels/cpu/cost_kernels.hpp>
{} {{
  constexpr fm::detail::CostParts kParts{{{}, {}, {}, {}}};
  static constexpr auto kKernels = fm::detail::cpu_cost<FreemessageModel, FM_WIDTH, kParts>();
  return &kKernels;
}}
)",
                     kExported, parts.f32, parts.f64, parts.gradient, parts.value);
}

std::string fused_entry(bool single_precision) {
  return fmt::format(R"(
#define FM_COMPILED_AT_RUN_TIME
#include <freemessage/kernels/cpu/fused_step.hpp>
{} {{
  static constexpr auto kStep =
      fm::detail::FusedStep<FreemessageModel, fm::detail::Lanes<{}, FM_WIDTH>>::run;
  return &kStep;
}}
)",
                     kExported, single_precision ? "float" : "double");
}

std::string wide_entry(WideEntry entry, bool single_precision) {
  constexpr const char* kNames[] = {"bundle", "low_rank", "alone"};
  return fmt::format(R"(
#include <freemessage/kernels/cpu/wide_cost.hpp>
{} {{
  static constexpr auto kEntry = fm::detail::WideCost<FreemessageModel, {}>::{};
  return &kEntry;
}}
)",
                     kExported, single_precision ? "float" : "double",
                     kNames[static_cast<int>(entry)]);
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
      "a cost or an update in C++ needs a compiler, but {} was not found; install g++, or name one "
      "in "
      "FREEMESSAGE_CXX",
      named ? chosen : "c++");
}

/// One shared library: a translation unit, the user's source in it, and how to compile it.
class Recipe {
 public:
  Recipe(const CostSource& source, const Isa& isa, std::string unit, const char* tuning = nullptr)
      : source_(source), command_(compiler_command()), unit_(std::move(unit)) {
    const fs::path compiler = fs::canonical(command_[0]);
    for (std::string& flag :
         words(FM_FLAGS_KERNEL " -std=c++20 -fPIC -fvisibility=hidden -Werror=return-type " +
               isa.flags))
      command_.push_back(std::move(flag));
    // g++ unrolls a user's short loops only when told to, and lanes then stay in registers.
    if (compiler.filename().string().find("clang") == std::string::npos) {
      for (std::string& flag : words(tuning == nullptr ? "-fpeel-loops" : tuning))
        command_.push_back(std::move(flag));
    }
    command_.insert(command_.end(), {"-iquote", source.directory.string()});

    Hasher hasher;
    hasher.add(headers_hash())
        .add(unit_)
        .add(fmt::format("{} {} {}", compiler.string(), fs::file_size(compiler),
                         fs::last_write_time(compiler).time_since_epoch().count()));
    for (const std::string& argument : command_) hasher.add(argument);
    for (const char* variable : {"CPATH", "CPLUS_INCLUDE_PATH"})
      hasher.add(std::getenv(variable) == nullptr ? "" : std::getenv(variable));
    stem_ = (cache_directory() / hasher.hex()).string();
  }

  /// The cache's entry of this kind for these files.
  [[nodiscard]] fs::path entry(const Snapshot& files, const char* extension) const {
    return fmt::format("{}-{}.{}", stem_, files.hash, extension);
  }

  /// The files that the last build read, as they are now.
  [[nodiscard]] Snapshot last_known_files() const {
    const std::optional<std::string> rule = read_from_cache(stem_ + ".d");
    return rule ? Snapshot(source_, included_files(*rule)) : Snapshot();
  }

  /// The files that a build would read, as they are now.
  [[nodiscard]] Snapshot scan() const {
    const Workshop workshop;
    compile(workshop, {"-MM"});
    return files_in(workshop / "cost.d");
  }

  /// Puts the library in the cache, unless the compiler may have read something other than `files`.
  [[nodiscard]] bool build(const Snapshot& files) const {
    const Workshop workshop;
    compile(workshop, {"-MMD", "-shared", "-o", workshop / "cost.so"});
    if (files.hash.empty() || files_in(workshop / "cost.d") != files) return false;
    move_to_cache(workshop / "cost.so", entry(files, "so"));
    move_to_cache(workshop / "cost.d", stem_ + ".d");
    return true;
  }

  /// The same for a library that a run can do without.
  [[nodiscard]] bool try_to_build(const Snapshot& files) const {
    try {
      return build(files);
    } catch (const Error&) {
      return false;
    }
  }

  /// What the entry point returns, or null if the cache has no such library.
  [[nodiscard]] const void* load(const Snapshot& files) const {
    const fs::path path = entry(files, "so");
    void* library = read_from_cache(path) ? dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL) : nullptr;
    void* function = library == nullptr ? nullptr : dlsym(library, "freemessage_entry");
    return function == nullptr ? nullptr : reinterpret_cast<const void* (*)()>(function)();
  }

 private:
  [[nodiscard]] Snapshot files_in(const fs::path& rule) const {
    return {source_, included_files(read_file(rule, "the cache entry", limits::kTextBytes))};
  }

  void compile(const Workshop& workshop, const std::vector<std::string>& more) const {
    write_atomically(workshop / "cost.cpp", unit_);
    std::vector<std::string> command = command_;
    command.insert(command.end(), more.begin(), more.end());
    command.insert(command.end(), {"-isystem", unpack_headers().string(), "-MT", "cost", "-MF",
                                   workshop / "cost.d", workshop / "cost.cpp"});
    const Finished finished = run_program(command, workshop / "");
    if (finished.status > 128) fail("the compiler was ended by signal {}", finished.status - 128);
    if (finished.status != 0)
      reject("{} does not compile:{}", source_.name, first_errors(finished.output));
  }

  const CostSource& source_;
  std::vector<std::string> command_;
  std::string unit_, stem_;
};

/// Whether the text may include a file other than our own headers.
bool may_include_files(const std::string& text) {
  constexpr std::string_view kOurs = "include <freemessage/";
  for (size_t at = text.find("include"); at != std::string::npos;
       at = text.find("include", at + 1)) {
    if (text.compare(at, kOurs.size(), kOurs) != 0) return true;
  }
  return false;
}

/// An entry from the cache, or else compiled now if `credit`, with that of earlier runs, reaches 1.
template <class Entry = CompiledStep>
Entry entry_if_repaid(const CostSource& source, const Snapshot& files, const Isa& isa,
                      const std::string& entry, double credit, const Announcer& announce = {},
                      const char* tuning = nullptr) {
  if (always_fuses()) credit = 1;
  const Recipe recipe(source, isa, source.preamble() + entry, tuning);
  const void* found = recipe.load(files);
  if (found == nullptr && credit > 0) {
    const fs::path account = recipe.entry(files, "credit");
    credit += std::atof(read_from_cache(account).value_or("0").c_str());
    // Once the user has edited a file, the run stays on the code that it began with.
    if (credit >= 1 && announce) announce("compiling the cost for many variables");
    if (credit < 1)
      write_to_cache(account, std::to_string(static_cast<int>(1000 * credit)) + "e-3");
    else if (files.is_current(source) && recipe.try_to_build(files))
      found = recipe.load(files);
  }
  return found == nullptr ? nullptr : *static_cast<const Entry*>(found);
}

}  // namespace

const CpuEngine* compile_engine(const Isa& isa) {
  const CostSource source{"the " + isa.name + " engine", "", "."};
  const Snapshot files(source, {});
  try {
    const Recipe recipe(source, isa,
                        fmt::format("#include <freemessage/kernels/cpu/engine.hpp>\n"
                                    "{} {{ return &fm::detail::kEngine; }}\n",
                                    kExported),
                        FM_FLAGS_ENGINE);
    const void* engine = recipe.load(files);
    if (engine == nullptr && recipe.build(files)) engine = recipe.load(files);
    if (engine == nullptr) fail("they do not load");
    return static_cast<const CpuEngine*>(engine);
  } catch (const Error& error) {
    fail(
        "this build has no kernels for {}; build with -DFREEMESSAGE_PORTABLE=ON. Compiling them "
        "now failed: {}",
        isa.name, error.what());
  }
}

JitCost::JitCost(CostSource source, const Isa& isa, CostParts parts, const Announcer& announce)
    : source_(std::move(source)), isa_(isa) {
  kernels_ = load({parts.f32, true, false}, announce);
  if (!parts.gradient || !kernels_.facts().generic) return;
  const std::string hash = snapshot_.hash;
  const CpuCost slopes = load({parts.f32, parts.f64, true, false}, announce);
  if (snapshot_.hash != hash)
    fail("a file that {} includes changed while it was compiled", source_.name);
  kernels_.loses_slope = slopes.loses_slope;
  kernels_.f32.gradient = slopes.f32.gradient;
  kernels_.f64.gradient = slopes.f64.gradient;
}

CpuCost JitCost::load(CostParts parts, const Announcer& announce) {
  constexpr int kAttempts = 3;
  const Recipe recipe(source_, isa_, source_.preamble() + quick_entry(parts));
  snapshot_ = recipe.last_known_files();
  const void* kernels = recipe.load(snapshot_);
  if (kernels == nullptr && announce)
    announce(parts.value ? "compiling the cost" : "compiling the cost's gradient");
  for (int attempt = 0; kernels == nullptr; ++attempt) {
    if (attempt == kAttempts)
      fail("the files that {} includes keep changing while it is compiled", source_.name);
    const bool scans = attempt > 0 || may_include_files(source_.text);
    snapshot_ = scans ? recipe.scan() : Snapshot(source_, {});
    if (!recipe.build(snapshot_)) continue;
    kernels = recipe.load(snapshot_);
    if (kernels != nullptr) break;
    const char* reason = dlerror();
    reject("{} compiles but does not load: {}", source_.name, reason == nullptr ? "" : reason);
  }
  return *static_cast<const CpuCost*>(kernels);
}

void JitCost::consider_fusing(bool single_precision, double seconds) {
  auto& step = (single_precision ? kernels_.f32 : kernels_.f64).fused_step;
  if (step != nullptr || !kernels_.facts().generic || kernels_.width == 1) return;
  step = entry_if_repaid(source_, snapshot_, isa_, fused_entry(single_precision),
                         seconds / kSecondsThatRepayFusing);
}

void JitCost::add_wide(WideEntry entry, bool single_precision, const Announcer& announce) {
  auto& entries = single_precision ? kernels_.f32 : kernels_.f64;
  auto& own = entry == WideEntry::alone ? entries.alone : entries.low_rank;
  if (own != nullptr) return;
  // Only a lone evaluation leaves its loops to the compiler's SIMD.
  const char* tuning =
      entry == WideEntry::alone ? "-ftree-vectorize -fvect-cost-model=dynamic" : "";
  own = entry_if_repaid<std::remove_reference_t<decltype(own)>>(
      source_, snapshot_, isa_, wide_entry(entry, single_precision), 1, announce, tuning);
  if (own == nullptr) fail("{} could not be compiled for many variables", source_.name);
}

void JitCost::consider_bundles(bool single_precision, double operations,
                               const Announcer& announce) {
  // These take a core about twice as long as compiling does, and bundles save a third to a half.
  constexpr double kOperationsThatRepay = 3e10;
  auto& own = (single_precision ? kernels_.f32 : kernels_.f64).bundle;
  if (own != nullptr || !kernels_.facts().takes_bundles || kernels_.width == 1) return;
  own = entry_if_repaid<std::remove_reference_t<decltype(own)>>(
      source_, snapshot_, isa_, wide_entry(WideEntry::bundle, single_precision),
      operations / kOperationsThatRepay, announce, "");
}

UpdateCode compile_update(CostSource source, const Isa& isa, const Announcer& announce) {
  const Recipe recipe(
      source, isa,
      fmt::format("{}#include <freemessage/kernels/cpu/update_kernels.hpp>\n{} {{\n"
                  "  static constexpr auto kKernels = fm::detail::cpu_update<::Update>();\n"
                  "  return &kKernels;\n}}\n",
                  source.update_preamble(), kExported));
  const Snapshot files(source, {});
  const void* kernels = recipe.load(files);
  if (kernels == nullptr) {
    if (announce) announce("compiling the update");
    if (!recipe.build(files))
      reject("{} includes a file of your own, but an update is one file", source.name);
    kernels = recipe.load(files);
  }
  if (kernels == nullptr) reject("{} compiles but does not load", source.name);
  return {std::move(source), static_cast<const CpuUpdate*>(kernels)};
}

CompiledStep tailored_step(const CostSource& source, const Snapshot& files, const Isa& isa,
                           const Tailoring& tailoring, double seconds) {
  // Compiling takes 3 to 10 s, and saves about a third of the time. The usual step is quicker made.
  const double repaying = tailoring.is_usual ? kSecondsThatRepayFusing : 20;
  const std::string entry =
      fmt::format(R"({}
#define FM_COMPILED_AT_RUN_TIME
#include <freemessage/kernels/cpu/tailored_step.hpp>
namespace freemessage::detail {{
struct Spec : {} {{
{}}};
}}
{} {{
  static constexpr auto kStep = fm::detail::{}<FreemessageModel, fm::detail::Lanes<{}, FM_WIDTH>, fm::detail::Spec>::run;
  return &kStep;
}}
)",
                  tailoring.update != nullptr ? tailoring.update->source.update_preamble() : "",
                  tailoring.is_usual ? "FusedParts" : "AnyParts", tailoring.members, kExported,
                  tailoring.is_usual ? "FusedStep" : "TailoredStep",
                  tailoring.single_precision ? "float" : "double");
  try {
    return entry_if_repaid(source, files, isa, entry, seconds / repaying);
  } catch (const Error&) {
    return nullptr;  // a built-in cost needs neither a compiler nor a cache
  }
}

bool always_fuses() {
  const char* choice = std::getenv("FREEMESSAGE_FUSE");
  return choice != nullptr && std::string_view(choice) == "always";
}

std::string why_no_host_compiler() {
  try {
    compiler_command();
    return "";
  } catch (const RunError& error) {
    return error.what();
  }
}

}  // namespace freemessage::detail

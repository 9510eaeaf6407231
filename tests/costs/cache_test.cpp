// The cache of compiled costs: what it keeps, what it trusts, and when the fused step is built.
#include <sys/stat.h>

#include <future>

#include "cost/isa.hpp"
#include "support/testing.hpp"

namespace freemessage::test {
namespace {

constexpr const char* kLevelCost = R"(#include "a level.hpp"
struct Cost {
  static constexpr int dimension = 1;
  double operator()(const auto&, auto&) const { return kLevel; }
};)";

class Cache : public testing::Test {
 protected:
  Cache() {
    scratch.write("a level.hpp", "constexpr double kLevel = 3;");
    study.set("problem.cost", scratch.write("cost.hpp", kLevelCost).string());
  }

  [[nodiscard]] std::vector<fs::path> libraries() const {
    std::vector<fs::path> found;
    for (const fs::directory_entry& file : fs::directory_iterator(scratch / "cache")) {
      if (file.path().extension() == ".so") found.push_back(file);
    }
    return found;
  }
  [[nodiscard]] double level() const { return solve(study).chain(0, 0).objective; }

  /// A compiler that runs a shell command once it has made a library.
  [[nodiscard]] std::string compiler_that_then_runs(const std::string& command) const {
    const fs::path script =
        scratch.write("compiler", fmt::format("#!/bin/sh\nc++ \"$@\" || exit\ncd '{}'\n"
                                              "case \"$*\" in *-shared*) {} ;; esac\n",
                                              scratch.path().string(), command));
    fs::permissions(script, fs::perms::owner_exec, fs::perm_options::add);
    return script.string();
  }

  Scratch scratch;
  Environment cache{"FREEMESSAGE_CACHE", (scratch / "cache").string()};
  Study study = with({}, {"run.steps=0", "solver.method=adaptive"});
};

TEST_F(Cache, KeepsACostUntilAFileThatItIncludesChanges) {
  auto concurrent = std::async(std::launch::async, [&] { return level(); });
  EXPECT_EQ(level(), 3);
  EXPECT_EQ(concurrent.get(), 3);
  EXPECT_EQ(libraries().size(), 1);

  const std::atomic<int> stop = 1;
  Options options = on_cpu();
  options.out = scratch / "out";
  options.stop = &stop;
  EXPECT_THROW(solve(study, options), Interrupted);
  scratch.write("a level.hpp", "constexpr double kLevel = 4;");
  EXPECT_EQ(level(), 4);
  EXPECT_EQ(libraries().size(), 2);
  EXPECT_THAT(message_of([&] { resume(options.out, on_cpu()); }), HasSubstr("cost.hpp changed"));
}

TEST_F(Cache, NeverFilesOldCodeUnderAnIncludeThatWasEditedDuringTheCompile) {
  scratch.write("edited", "constexpr double kLevel = 4;");
  const Environment compiler("FREEMESSAGE_CXX",
                             compiler_that_then_runs("[ ! -e edited ] || mv edited 'a level.hpp'"));
  EXPECT_EQ(level(), 4);
  EXPECT_EQ(level(), 4);
  EXPECT_EQ(libraries().size(), 1);
}

TEST_F(Cache, GivesUpOnAnIncludeThatNeverSettles) {
  const Environment compiler("FREEMESSAGE_CXX", compiler_that_then_runs("echo >> 'a level.hpp'"));
  EXPECT_THAT(message_of<RunError>([&] { (void)level(); }), HasSubstr("keep changing"));
  EXPECT_TRUE(libraries().empty());
}

TEST_F(Cache, IsRefusedIfOthersCanWriteToIt) {
  fs::create_directory(scratch / "cache");
  for (const fs::perms writers : {fs::perms::group_write, fs::perms::others_write}) {
    fs::permissions(scratch / "cache", fs::perms::owner_all | writers);
    EXPECT_THAT(message_of<RunError>([&] { (void)level(); }),
                AllOf(HasSubstr("other users can write"), HasSubstr("chmod go-w")));
  }
}

TEST_F(Cache, HoldsAndLoadsNothingThatOthersCanWrite) {
  const mode_t before = umask(0);
  EXPECT_EQ(level(), 3);
  umask(before);
  const auto is_open = [](const fs::path& file) {
    return (fs::status(file).permissions() & (fs::perms::group_write | fs::perms::others_write)) !=
           fs::perms::none;
  };
  EXPECT_EQ(std::count_if(fs::recursive_directory_iterator(scratch / "cache"), {}, is_open), 0);

  fs::permissions(libraries().at(0), fs::perms::group_write, fs::perm_options::add);
  EXPECT_EQ(level(), 3);
  EXPECT_FALSE(is_open(libraries().at(0))) << "it should have been compiled afresh";
}

TEST_F(Cache, GetsTheFusedStepOnlyForALongRunAndItGivesTheSameBits) {
  if (detail::select_isa("auto").width == 1) GTEST_SKIP() << "scalar code is never fused";
  study = with(Study::load(source_path("examples/own-cost/study.toml")),
               {"run.steps=300", "run.replicates=19", "score.samples=8"});
  const std::string quick = chains_of(solve(study));
  EXPECT_EQ(libraries().size(), 1);

  Options options = on_cpu();
  options.on_progress = [&](const Progress&) {
    if (libraries().size() == 2) throw std::range_error("fused");
  };
  EXPECT_THROW(solve(with(study, {"run.steps=30000000"}), options), std::range_error);
  EXPECT_EQ(chains_of(solve(study)), quick);
}

}  // namespace
}  // namespace freemessage::test

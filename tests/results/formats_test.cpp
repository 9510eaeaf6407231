// What earlier releases stored still opens, merges and resumes.
#include "results/record.hpp"
#include "support/testing.hpp"

namespace freemessage::test {
namespace {

/// Every value of `old` is still in `now`.
void expect_kept(const Json& old, const Json& now, const std::string& path) {
  if (old.is_number_float()) {
    EXPECT_NEAR(now, old, 1e-9 * std::abs(old.get<double>())) << path;
  } else if (old.is_structured()) {
    for (const auto& [key, value] : old.items())
      expect_kept(value, old.is_array() ? now.at(std::stoul(key)) : now.at(key),
                  fmt::format("{}.{}", path, key));
  } else if (path != ".finding") {
    EXPECT_EQ(now, old) << path;
  }
}

TEST(Format1, AFinishedRunOpensWhole) {
  const fs::path fixture = source_path("tests/fixtures/format-1/finished");
  const Result result = load(fixture);
  EXPECT_EQ(chains_of(result), contents(fixture / "chains.csv"));
  EXPECT_EQ(traces_of(result), contents(fixture / "traces.csv"));
  expect_kept(Json::parse(contents(fixture / "summary.json")), summary_of(result), "");
}

/// The rows of a chains.csv, cut down to the columns whose names start with one of the prefixes.
std::vector<std::vector<std::string>> columns_of(const std::string& csv,
                                                 const std::vector<std::string>& prefixes) {
  const std::vector<std::string> lines = detail::split(csv, '\n');
  const std::vector<std::string> header = detail::split(lines[0], ',');
  std::vector<std::vector<std::string>> rows;
  for (const std::string& line : lines) {
    const std::vector<std::string> cells = detail::split(line, ',');
    auto& row = rows.emplace_back();
    for (size_t j = 0; j < cells.size(); ++j) {
      for (const std::string& prefix : prefixes) {
        if (header[j].starts_with(prefix)) row.push_back(cells[j]);
      }
    }
  }
  return rows;
}

Result resume_copy(const fs::path& unfinished, const Study& study) {
  const Scratch scratch;
  fs::copy(unfinished, scratch.path());
  return resume(scratch.path(), study, on_cpu());
}

TEST(Format1, ExplicitSchedulesKeepTheirBitsWhenRunResumedOrMerged) {
  const fs::path fixtures = source_path("tests/fixtures/format-1/explicit");
  const Study study = Study::load(fixtures / "study.toml");
  const auto iterates = [](const std::string& csv) { return columns_of(csv, {"status", "x"}); };
  const std::string stored = contents(fixtures / "chains.csv");
  EXPECT_EQ(iterates(chains_of(resume_copy(fixtures / "unfinished", study))), iterates(stored));
  EXPECT_EQ(chains_of(merge({fixtures / "shard-1", fixtures / "shard-0"})), stored);

  Options second = on_cpu();
  second.shard = 1;
  second.shards = 2;
  const Result mixed = merge(std::vector{load(fixtures / "shard-0"), solve(study, second)});
  EXPECT_EQ(iterates(chains_of(mixed)), iterates(stored));
}

/// Automatic rules may improve, so their runs have to end as well as they did, and not alike.
TEST(Format1, AnAutomaticRunResumesAndSaysWhichReleaseBeganIt) {
  const fs::path fixtures = source_path("tests/fixtures/format-1");
  const Study study = Study::load(fixtures / "study.toml");
  const Result stored = load(fixtures / "finished");
  const Result resumed = resume_copy(fixtures / "unfinished", study);
  EXPECT_THAT(notes_of(resumed), HasSubstr("release 1.0.0 began this run"));
  for (const Result& result : {resumed, solve(study)}) {
    for (size_t i = 0; i < 18; ++i) {
      const ChainResult old = stored.chain(i / 3, i % 3), now = result.chain(i / 3, i % 3);
      EXPECT_EQ(now.status, old.status);
      if (old.ok) {
        EXPECT_NEAR(now.objective, old.objective, 0.05 * old.objective) << i;
      }
    }
  }
}

void expect_to_open_whole_and_resume(const fs::path& fixtures) {
  const Result stored = load(fixtures / "finished");
  EXPECT_EQ(chains_of(stored), contents(fixtures / "finished/chains.csv"));
  expect_kept(Json::parse(contents(fixtures / "finished/summary.json")), summary_of(stored), "");
  const Result resumed = resume_copy(fixtures / "unfinished", Study::load(fixtures / "study.toml"));
  for (size_t i = 0; i < 4; ++i) {
    const double old = stored.chain(i / 2, i % 2).objective;
    EXPECT_NEAR(resumed.chain(i / 2, i % 2).objective, old, 0.01 * old) << i;
  }
}

TEST(Format2, OpensWholeAndResumes) {
  expect_to_open_whole_and_resume(source_path("tests/fixtures/format-2"));
}
TEST(Format3, OpensWholeAndResumes) {
  expect_to_open_whole_and_resume(source_path("tests/fixtures/format-3"));
}

TEST(State, IsMatchedByNameWhateverItsOrder) {
  const std::vector<detail::ChainId> two{{0, 0}, {0, 1}};
  const detail::Tile stored{two, 7, {{"gone", 1}, {"v", 2}, {"y", 1}}, {1, 2, 3, 4, 5, 6, 7, 8}};
  detail::Tile tile{two, 0, {{"y", 1}, {"new", 1}, {"v", 2}}, std::vector<double>(8, -1)};
  tile.continue_from(stored);
  EXPECT_EQ(tile.step, 7);
  EXPECT_THAT(tile.state, ElementsAre(7, 8, -1, -1, 3, 4, 5, 6));
}

}  // namespace
}  // namespace freemessage::test

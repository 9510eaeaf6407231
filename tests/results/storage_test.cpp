// Checkpoints, directories and shards, through the C++ API.
#include "support/hash.hpp"
#include "support/testing.hpp"

namespace freemessage::test {
namespace {

Options into(const fs::path& directory) {
  Options options = on_cpu();
  options.out = directory;
  return options;
}

/// Leaves a run in `directory` that has started and taken no step.
void start_and_stop(const Study& study, const fs::path& directory) {
  const std::atomic<int> stop = 1;
  Options options = into(directory);
  options.stop = &stop;
  EXPECT_THROW(solve(study, options), Interrupted);
}

// These take two tiles, and their files are written in many pieces.
TEST(ManyChains, AreStoredWholeOnAnyThreadsAndInAnyTiles) {
  const Study study =
      paper({"run.steps=2", "run.replicates=10000", "score.samples=2", "score.audit=false",
             "trace.points=0", "sweep.solver.start_spread=[0, 1]"});
  const Scratch scratch;
  Options options = into(scratch / "out");
  options.threads = 3;
  const std::string chains = chains_of(solve(study, options));
  EXPECT_EQ(std::ranges::count(chains, '\n'), 20'001);
  EXPECT_TRUE(contents(scratch / "out/chains.csv") == chains);
  EXPECT_TRUE(chains_of(load(scratch / "out")) == chains);

  // Each half fits one tile.
  options = on_cpu();
  options.threads = 1;
  options.shards = 2;
  std::vector<Result> halves;
  for (; options.shard < 2; ++options.shard) halves.push_back(solve(study, options));
  EXPECT_TRUE(chains_of(merge(halves)) == chains);
}

// On two threads, the traced chains of so short a run get a tile of their own.
TEST(ManyChains, HaveTheTracesOfAFewAndTheResultsOfAnUntracedRun) {
  Options options = on_cpu();
  options.threads = 2;
  const auto solved = [&](const std::string& replicates, const std::string& points) {
    return solve(
        paper({"run.steps=12", "score.samples=16", "score.audit=false", "trace.replicates=20",
               "run.replicates=" + replicates, "trace.points=" + points}),
        options);
  };
  const Result many = solved("5000", "4");
  EXPECT_EQ(std::ranges::count(traces_of(many), '\n'), 1 + 20 * 5);
  EXPECT_EQ(traces_of(many), traces_of(solved("20", "4")));
  EXPECT_TRUE(chains_of(many) == chains_of(solved("5000", "0")));
}

TEST(Resume, FinishesARunThatWasCutAtAnyQuery) {
  const std::string sweep = "sweep.solver.alpha={log = [1e-3, 1], count = 7}";
  Study study = with({}, {"problem.dimension=2", "run.steps=6", "run.replicates=4",
                          "run.halving=true", "trace.points=3", sweep});
  int left = -1;
  study.set_cost([&](const Query& query, std::span<double> costs) {
    if (left-- == 0) throw std::runtime_error("cut");
    draw_normals(query.seeds, 0, costs);
    for (size_t i = 0; i < costs.size(); ++i)
      costs[i] = std::abs(query.points[2 * i] - 1 + costs[i]);
  });
  const Scratch scratch;
  solve(study, into(scratch / "whole"));
  const int queries = -1 - left;
  for (int cut = 0; cut < queries; ++cut) {
    const fs::path directory = scratch / std::to_string(cut);
    left = cut;
    EXPECT_THROW(solve(study, into(directory)), std::runtime_error);
    EXPECT_FALSE(fs::exists(directory / "summary.json"));
    resume(directory, study, on_cpu());
    for (const char* file : {"chains.csv", "traces.csv"})
      ASSERT_EQ(contents(directory / file), contents(scratch / "whole" / file)) << cut;
  }
}

TEST(Resume, FinishesAutoInTheMiddleOfAGeneration) {
  Study study = with({}, {"problem.dimension=2", "solver.method=auto", "run.steps=30",
                          "run.replicates=3", "trace.points=30", "trace.spacing=linear"});
  int left = -1;
  study.set_cost([&](const Query& query, std::span<double> costs) {
    if (left-- == 0) throw std::runtime_error("cut");
    draw_normals(query.seeds, 0, costs);
    for (size_t i = 0; i < costs.size(); ++i)
      costs[i] = std::abs(query.points[2 * i] - query.points[2 * i + 1] - 1 + costs[i]);
  });
  const std::string whole = chains_of(solve(study));
  const Scratch scratch;
  for (const int cut : {7, 18, 29, 32}) {
    const fs::path directory = scratch / std::to_string(cut);
    left = cut;
    EXPECT_THROW(solve(study, into(directory)), std::runtime_error);
    EXPECT_EQ(chains_of(resume(directory, study, on_cpu())), whole) << cut;
  }
}

TEST(Resume, NamesWhatChanged) {
  const Scratch scratch;
  const std::string study =
      "[problem]\ncost = 'ridge'\ndata = 'd.csv'\ntarget = 'y'\n[run]\nsteps = 50\n";
  scratch.write("d.csv", "a,y\n1,2\n3,5\n");
  start_and_stop(Study::load(scratch.write("s.toml", study)), scratch / "out");
  const auto refusal = [&] { return message_of([&] { resume(scratch / "out", on_cpu()); }); };
  scratch.write("d.csv", "a,y\n1,2\n3,6\n");
  EXPECT_THAT(refusal(), HasSubstr("the data d.csv changed"));
  scratch.write("d.csv", "a;y\r\n1;2\r\n3;5\r\n");
  scratch.write("s.toml", study + "seed = 1\n");
  EXPECT_THAT(refusal(), HasSubstr("has changed in run.seed"));
  scratch.write("s.toml", "# Only a comment is new.\n" + study);
  EXPECT_EQ(resume(scratch / "out", on_cpu()).survivors(), 64);
}

TEST(Checkpoint, DamageAnywhereIsFoundAndNothingIsTouched) {
  const Scratch scratch;
  solve(paper({"run.steps=5", "run.replicates=2", "score.samples=4"}), into(scratch.path()));
  const std::string sound = contents(scratch / "checkpoint.bin");
  const std::string chains = contents(scratch / "chains.csv");
  for (size_t at = 0; at < sound.size(); at += 37) {
    std::string flipped = sound;
    flipped[at] ^= 4;
    for (const std::string& damaged : {flipped, sound.substr(0, at)}) {
      scratch.write("checkpoint.bin", damaged);
      ASSERT_THAT(message_of([&] { resume(scratch.path()); }), HasSubstr("is damaged"));
    }
  }
  EXPECT_EQ(contents(scratch / "chains.csv"), chains);
}

TEST(Checkpoint, OfALaterFormatAsksForANewerRelease) {
  std::string bytes = solve(paper({"run.steps=0"})).to_bytes();
  bytes.resize(bytes.size() - 32);
  bytes[8] = 99;
  bytes += detail::Hasher().add_bytes(bytes.data(), bytes.size()).hex();
  EXPECT_THAT(message_of([&] { Result::from_bytes(bytes); }), HasSubstr("has format 99"));
}

TEST(Directory, KeepsEarlierResultsUnlessAsked) {
  const Scratch scratch;
  Options options = into(scratch.path());
  scratch.write("mine.txt", "kept");
  solve(paper({"run.steps=1"}), options);
  const std::string before = contents(scratch / "chains.csv");
  EXPECT_THAT(message_of([&] { solve(paper({"run.steps=2"}), options); }),
              HasSubstr("--overwrite"));
  options.overwrite = true;
  EXPECT_THROW(solve(paper({"solver.start=[1, 2]"}), options), InputError);
  EXPECT_EQ(contents(scratch / "chains.csv"), before);
  solve(paper({"run.steps=2"}), options);
  EXPECT_NE(contents(scratch / "chains.csv"), before);
  EXPECT_EQ(contents(scratch / "mine.txt"), "kept");
}

TEST(Directory, CannotBeSharedByTwoRuns) {
  const Scratch scratch;
  const AskTell waiting(with({}, {"problem.dimension=1"}), into(scratch.path()));
  Options options = into(scratch.path());
  options.overwrite = true;
  EXPECT_THAT(message_of([&] { solve(paper({"run.steps=1"}), options); }),
              HasSubstr("another run is using"));
  EXPECT_THAT(message_of([&] { resume(scratch.path()); }), HasSubstr("another run is using"));
}

std::vector<Result> shards_of(const Study& study, int count) {
  std::vector<Result> shards;
  Options options = on_cpu();
  options.shards = count;
  for (options.shard = 0; options.shard < count; ++options.shard)
    shards.push_back(solve(study, options));
  return shards;
}

TEST(Shards, MergeIntoTheWholeRun) {
  const Study study = paper({"run.steps=40", "run.replicates=7", "trace.points=4",
                             "domain.kind=free", "sweep.solver.alpha=[1e-3, 1e30, 1e-2]"});
  const Result whole = solve(study);
  for (const int count : {2, 5, 30}) {
    std::vector<Result> shards = shards_of(study, count);
    std::reverse(shards.begin(), shards.end());
    const Result merged = merge(shards);
    EXPECT_EQ(chains_of(merged), chains_of(whole));
    for (const char* part : {"configurations", "rankings", "finding", "evaluations"})
      EXPECT_EQ(summary_of(merged)[part], summary_of(whole)[part]) << part;
  }
}

TEST(Shards, ThatAreMissingRepeatedOrMismatchedAreRefused) {
  const std::vector<Result> three = shards_of(paper({"run.steps=2"}), 3);
  const auto refusal = [](const std::vector<Result>& shards) {
    return message_of([&] { merge(shards); });
  };
  EXPECT_THAT(refusal({three[0], three[2]}), HasSubstr("1 of the 3 shards is missing: 1"));
  EXPECT_THAT(refusal({three[0], three[1], three[1]}), HasSubstr("shard 1 is repeated"));
  EXPECT_THAT(refusal({three[0], shards_of(paper({"run.steps=2"}), 2)[1]}),
              HasSubstr("is one of 2 shards"));
  EXPECT_THAT(refusal({three[0], shards_of(paper({"run.steps=2", "run.seed=1"}), 3)[1]}),
              HasSubstr("they differ in run.seed"));
  EXPECT_THAT(
      refusal({three[0],
               shards_of(paper({"run.steps=2", "score.moreau=1", "score.moreau_evaluations=1000"}),
                         3)[1]}),
      HasSubstr("score.moreau"));
  EXPECT_THAT(message_of([] { shards_of(paper({"run.halving=true"}), 2); }),
              HasSubstr("cannot run in shards"));
}

}  // namespace
}  // namespace freemessage::test

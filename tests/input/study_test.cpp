#include <regex>

#include "study/keys.hpp"
#include "support/testing.hpp"

namespace freemessage::test {
namespace {

std::string complaint_about(const std::string& text) {
  return message_of(
      [&] { solve(Study::from_toml("problem.cost = 'paper-ridge'\nrun.steps = 1\n" + text)); });
}

TEST(Study, NamesTheLineAndTheExpectationOfEachMistake) {
  const std::pair<const char*, const char*> cases[] = {
      {"[risk]\np = 3", "study:4: risk.p must be between 1 and 2, but is 3"},
      {"[solver]\ngama = 1", R"(study:4: unknown key "solver.gama"; did you mean "solver.gamma"?)"},
      {"[risk]\nmu = 1", R"(did you mean "solver.mu"?)"},
      {"[solvers]", R"(study:3: unknown key "solvers")"},
      {"risk.c = '1'", R"(study:3: risk.c must be a number at least 0, but is "1")"},
      {"risk.c = nan", "study:3: risk.c must be"},
      {"risk.c = inf", "study:3: risk.c must be"},
      {"risk.c = [0, 1]", "belong under [sweep]"},
      {"run.replicates = 1.5", "run.replicates must be a whole number between 1 and"},
      {"run.seed = -1", "run.seed must be a whole number"},
      {"solver.method = 'newton'", "must be one of free-message, message, sgd, adaptive"},
      {"risk.c = = 1", "study:3: "},
      {"solver.start = [1, 2]",
       "study:3: solver.start has 2 numbers, but the problem's dimension is 7"},
      {"domain.lower = 21", "study:3: domain.lower leaves the box empty"},
      {"run.evaluations = 8", "and run.steps cannot both be given"},
      {"problem.parameters.sgima = 1", "is not a parameter of the cost, which has sigma"},
      {"[sweep]\n'risk.p' = [1, 2.5]", "study:4: risk.p must be between 1 and 2, but is 2.5"},
      {"[sweep]\n'risk.p' = []", "has no values"},
      {"[sweep]\n'risk.p' = 1", "must be a list, or a range"},
      {"[sweep]\n'risk.c' = {log = [0, 1], count = 3}", "needs positive ends"},
      {"[sweep.paired]\n'risk.c' = [0, 1]\n'risk.p' = [1]",
       "study:5: paired lists must be equally long"},
      {"[sweep.latin]\n'risk.c' = [0, 1]", "needs a count"},
      {"[sweep]\n'risk.c' = [1]\npaired = {'risk.c' = [0]}", "is swept twice"},
      {"[sweep]\n'risk.c' = {linear = [0, 1], count = 1000000000000}", "the limit is 100000"},
      {"run.replicates = 1000000000\n[sweep]\n'risk.c' = {linear = [0, 1], count = 1000}",
       "1,000,000,000,000 chains"},
  };
  for (const auto& [text, expected] : cases)
    EXPECT_THAT(complaint_about(text), HasSubstr(expected));
}

TEST(Study, RefusesATraceThatWouldNotFit) {
  EXPECT_THAT(message_of([] {
                solve(paper({"run.steps=1000000", "trace.points=1000000", "trace.replicates=64"}));
              }),
              HasSubstr("makes a trace of"));
}

TEST(Study, RefusesDeepNesting) {
  std::string dotted;
  for (int i = 0; i < 100'000; ++i) dotted += "1.";
  for (const std::string& text : {dotted + "a = 1", "a = " + std::string(100'000, '[')})
    EXPECT_THAT(complaint_about(text), HasSubstr("nest"));
  EXPECT_THAT(message_of([] { Study::from_json(std::string(100'000, '[')); }), HasSubstr("nest"));
}

TEST(Study, NamesTheLineOfAStrayLetterOrBracket) {
  for (const char* text :
       {"é = 1", "a = é", "a = 1 é", "[Я]", "a = [1, 〆]", "[#", "[[]]", "a = {=}"})
    EXPECT_THAT(complaint_about(text), HasSubstr("study:3: ")) << text;
}

TEST(Study, WarnsOfAKeyWithNoEffect) {
  EXPECT_THAT(notes_of(solve(paper({"run.steps=1", "domain.kind=box", "domain.radius=2"}))),
              HasSubstr("warning: --set: domain.radius has no effect"));
  EXPECT_THAT(notes_of(solve(paper(
                  {"run.steps=1", "solver.mu=0.1", R"(sweep.solver.method=["sgd", "adaptive"])"}))),
              Not(HasSubstr("no effect")));
}

TEST(Study, ReadsAFileWithABomAndCrlfFromAnAwkwardPath) {
  const Scratch scratch;
  scratch.write("mes données/été 1.csv", "a,t\n1,2\n3,7\n");
  const fs::path file =
      scratch.write("mes données/étude.toml",
                    "\xEF\xBB\xBF[problem]\r\ncost = \"lad\"\r\ndata = \"été 1.csv\"\r\ntarget = "
                    "\"t\"\r\n[risk]\r\nc = 0\r\n[run]\r\nsteps = 0\r\n");
  EXPECT_EQ(solve(Study::load(file)).chain(0, 0).objective, 4.5);
}

TEST(Study, RunsTheSameFromItsResolvedForm) {
  const Result first = solve(with(data_case(optima()[3]),
                                  {"run.evaluations=400", "run.replicates=2", "solver.beta=0.01"}));
  EXPECT_EQ(chains_of(solve(Study::from_json(summary_of(first)["study"].dump()))),
            chains_of(first));
}

TEST(Study, TheReferencePageIsTheDeclaration) {
  const std::regex only_in_tests(", random-search");
  EXPECT_EQ(contents(source_path("docs/keys.md")),
            std::regex_replace(detail::key_reference(), only_in_tests, ""));
}

std::vector<Json> swept_values(const std::string& sweep, const char* key) {
  const Json summary = summary_of(solve(Study::from_toml(
      "problem.cost = 'paper-ridge'\nrun = {steps = 0, replicates = 1}\n" + sweep)));
  std::vector<Json> values;
  for (const Json& config : summary["configurations"]) values.push_back(config["swept"][key]);
  return values;
}

TEST(Sweep, VariesTheFirstKeyWrittenSlowest) {
  const std::string sweep =
      "[sweep]\n'solver.mu' = {log = [1e-3, 1e-1], count = 3}\nrisk.c = {linear = [0, 1], count = "
      "2}";
  EXPECT_THAT(swept_values(sweep, "solver.mu"), ElementsAre(1e-3, 1e-3, 1e-2, 1e-2, 0.1, 0.1));
  EXPECT_THAT(swept_values(sweep, "risk.c"), ElementsAre(0, 1, 0, 1, 0, 1));
  EXPECT_THAT(swept_values("[sweep]\n'solver.batch' = {log = [1, 64], count = 4}", "solver.batch"),
              ElementsAre(1, 4, 16, 64));
}

TEST(Sweep, PairsLists) {
  EXPECT_THAT(
      swept_values("[sweep.paired]\n'risk.c' = [0, 1]\n'solver.method' = ['sgd', 'message']",
                   "solver.method"),
      ElementsAre("sgd", "message"));
}

TEST(Sweep, ALatinHypercubeFillsEachStratumOnceAndARandomSampleDoesNot) {
  const auto strata = [](const std::string& kind, const char* key) {
    std::vector<int> found;
    for (const Json& value : swept_values(
             "[sweep." + kind +
                 "]\ncount = 50\n'risk.c' = {linear = [0, 50]}\n'risk.eta' = {linear = [0, 50]}",
             key))
      found.push_back(value);
    return found;
  };
  const std::vector<int> latin = strata("latin", "risk.c");
  const std::vector<int> random = strata("random", "risk.c");
  EXPECT_EQ(std::set(latin.begin(), latin.end()).size(), 50);
  EXPECT_NEAR(std::set(random.begin(), random.end()).size(), 32, 8);
  EXPECT_NE(latin, strata("latin", "risk.eta"));
}

TEST(Sweep, GivesWayToASetKey) {
  EXPECT_EQ(solve(paper({"run.steps=0", "sweep.risk.c=[0, 1]", "risk.c=2"})).configurations(), 1);
}

TEST(Sweep, OverFeaturesLeavesAbsentCoordinatesEmpty) {
  const Result result =
      solve(data_case(optima()[0], {"run.steps=0", "run.replicates=1",
                                    R"(sweep.problem.features=[["bmi"], ["age", "bmi"]])"}));
  EXPECT_THAT(chains_of(result), AllOf(HasSubstr("x.bmi,x.age,xavg.bmi,xavg.age\n"),
                                       HasSubstr(",0,,0,\n"), HasSubstr(",0,0,0,0\n")));
}

}  // namespace
}  // namespace freemessage::test

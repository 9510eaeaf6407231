#include "support/testing.hpp"

#include <sstream>

#include "support/files.hpp"

namespace freemessage::test {

Scratch::Scratch()
    : path_(detail::temporary_beside(fs::temp_directory_path() / "freemessage-test")) {
  fs::create_directory(path_);
}

Scratch::~Scratch() {
  std::error_code ignored;
  fs::remove_all(path_, ignored);
}

fs::path Scratch::write(const std::string& name, std::string_view content) const {
  fs::create_directories((path_ / name).parent_path());
  std::ofstream(path_ / name, std::ios::binary) << content;
  return path_ / name;
}

Environment::Environment(std::string name, const std::string& value) : name_(std::move(name)) {
  if (const char* before = std::getenv(name_.c_str())) before_ = before;
  setenv(name_.c_str(), value.c_str(), 1);
}

Environment::~Environment() {
  if (before_)
    setenv(name_.c_str(), before_->c_str(), 1);
  else
    unsetenv(name_.c_str());
}

Study with(Study study, const Assignments& assignments) {
  for (const std::string& assignment : assignments) study.assign(assignment);
  return study;
}

Study paper(const Assignments& assignments) {
  return with(with({}, {"problem.cost=paper-ridge", "solver.gamma=0.02", "trace.points=0"}),
              assignments);
}

const Json& optima() {
  static const Json cases = Json::parse(contents(source_path("examples/data/optima.json")));
  return cases;
}

Study data_case(const Json& optimum, const Assignments& assignments) {
  Study study;
  study.set("problem.data",
            source_path("examples/data/" + optimum["data"].get<std::string>()).string());
  for (const char* key : {"cost", "target", "sigma"})
    study.assign(fmt::format("problem.{}={}", key, optimum[key].dump()));
  for (const char* key : {"c", "p", "eta"})
    study.assign(fmt::format("risk.{}={}", key, optimum[key].dump()));
  return with(study.set("problem.standardize", true).set("trace.points", 0), assignments);
}

Options on_cpu() {
  Options options;
  options.backend = "cpu";
  return options;
}

Result solve(const Study& study, const Options& options) { return run(study, options); }

std::string chains_of(const Result& result) {
  std::ostringstream out;
  result.write_chains(out);
  return out.str();
}

std::string traces_of(const Result& result) {
  std::ostringstream out;
  result.write_traces(out);
  return out.str();
}

Json summary_of(const Result& result) { return Json::parse(result.summary_json()); }

std::string notes_of(const Result& result) {
  return detail::join(summary_of(result)["notes"].get<std::vector<std::string>>(), "\n");
}

std::string contents(const fs::path& file) { return detail::read_file(file, "the file", 1 << 30); }

detail::Moments last_iterates(const Result& result, size_t config, size_t coordinate) {
  std::vector<double> values;
  for (size_t replicate = 0; replicate < result.replicates(config); ++replicate)
    values.push_back(result.chain(config, replicate).x[coordinate]);
  return detail::moments_of(values);
}

double median_gap(const Result& result, size_t config, const Json& optimum) {
  const double best = optimum["phi_star"];
  std::vector<double> gaps;
  for (size_t replicate = 0; replicate < result.replicates(config); ++replicate) {
    const ChainResult chain = result.chain(config, replicate);
    gaps.push_back(chain.ok ? (chain.objective - best) / (optimum["phi_start"].get<double>() - best)
                            : 1e300);
  }
  std::sort(gaps.begin(), gaps.end());
  return detail::quantile(gaps, 0.5);
}

}  // namespace freemessage::test

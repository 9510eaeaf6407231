#include "freemessage/analysis.hpp"
#include "output/cells.hpp"
#include "stats/comparison.hpp"
#include "support/access.hpp"
#include "support/text.hpp"

namespace freemessage {
namespace detail {
namespace {

/// The keys that the two studies give differently.
std::vector<std::string> keys_that_differ(const RunRecord& first, const RunRecord& second) {
  const auto given = [](const RunRecord& record) {
    std::map<std::string, std::string> texts;
    for (const auto& [section, keys] : record.provenance.study.items()) {
      for (const auto& [key, value] : keys.items())
        texts[fmt::format("{}.{}", section, key)] = dump(value);
    }
    return texts;
  };
  return changed_keys(given(first), given(second));
}

bool share_an_objective(const Manifest& first, const Manifest& second, const Contrast& contrast) {
  const auto terms = [](const Manifest& manifest, u32 config) {
    const ProblemManifest& problem = manifest.problems[manifest.configs[config].problem];
    std::map<std::string, std::string> texts{
        {"cost", problem.cost_hash.empty() ? problem.cost : problem.cost_hash},
        {"data", problem.data.hash}};
    for (const Json* keys : {&manifest.resolved, &manifest.configs[config].settings}) {
      for (const auto& [key, value] : keys->items()) {
        const bool counts =
            (key.starts_with("risk.") && key != "risk.level") ||
            key.starts_with("problem.parameters.") || key == "problem.sigma" ||
            key == "problem.maximize" ||
            (key == "risk.level" && manifest.setting(config, "risk.measure") == "cvar");
        if (counts)
          texts[key] = value.is_number() ? fmt::format("{}", value.number()) : dump(value);
        if (value.is_null()) texts.erase(key);
      }
    }
    return texts;
  };
  return terms(first, contrast.first) == terms(second, contrast.second);
}

const char* verdict_of(const Outcome& first, const Outcome& second, const Contrast& contrast) {
  if (!share_an_objective(first.record.manifest, second.record.manifest, contrast))
    return "different objectives";
  // As in a ranking, a mean over the survivors would flatter a setting that fails.
  if (first.configs[contrast.first].failures + second.configs[contrast.second].failures > 0)
    return "chains failed";
  const bool is_lower = contrast.interval.high<0, is_higher = contrast.interval.low> 0;
  if (!is_lower && !is_higher) return "tie";
  return is_higher == first.record.manifest.configs[contrast.first].maximize ? "second is better"
                                                                             : "first is better";
}

}  // namespace
}  // namespace detail

Analysis compare(const Result& first, const Result& second) {
  using namespace detail;  // NOLINT(google-build-using-namespace): this joins its parts
  const Outcome &a = Access::outcome(first), &b = Access::outcome(second);
  for (const Outcome* each : {&a, &b}) {
    if (!each->record.provenance.complete || each->record.provenance.shards > 1)
      reject("the {} result is unfinished, or a shard; resume or merge it first",
             each == &a ? "first" : "second");
  }
  ColumnCells cells(a.record.manifest);
  for (const std::string& name :
       split("first_config second_config settings first second difference low high pairs verdict",
             ' '))
    cells.text(name);
  cells.end_row();
  std::map<std::string, u64> verdicts;
  const std::vector<Contrast> found = contrasts(a, b);
  for (const Contrast& contrast : found) {
    const std::string of_a = a.record.manifest.label(contrast.first),
                      of_b = b.record.manifest.label(contrast.second);
    cells.count(contrast.first), cells.count(contrast.second);
    cells.text(of_a == of_b ? of_a : fmt::format("{} | {}", of_a, of_b));
    for (const double value : {a.configs[contrast.first].objective.moments.mean,
                               b.configs[contrast.second].objective.moments.mean,
                               contrast.difference, contrast.interval.low, contrast.interval.high})
      cells.number(value);
    cells.count(contrast.pairs);
    cells.text(verdict_of(a, b, contrast));
    ++verdicts[verdict_of(a, b, contrast)];
    cells.end_row();
  }
  std::vector<std::string> parts;
  parts.reserve(verdicts.size());
  for (const auto& [verdict, count] : verdicts)
    parts.push_back(fmt::format("{} in {}", verdict, count));
  const std::vector<std::string> keys = keys_that_differ(a.record, b.record);
  return {cells.take(),
          fmt::format("Of {}: {}. The studies {}.", counted(found.size(), "comparison"),
                      join(parts, ", "),
                      keys.empty() ? "have the same keys" : "differ in " + abridge(keys))};
}

}  // namespace freemessage

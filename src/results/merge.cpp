// Tells whether two runs are of the same study, and joins shards that are.
#include "results/record.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

/// Release 1.0 had no hash of such costs, and two versions of Python hash a function differently.
bool can_compare(const ProblemManifest& a, const ProblemManifest& b) {
  const auto kind = [](const ProblemManifest& problem) {
    return problem.cost_hash.substr(0, problem.cost_hash.find(':') + 1);
  };
  const bool has_no_source = a.cost == b.cost && (a.cost == "external" || a.cost == "compiled");
  return !has_no_source || (kind(a) == kind(b) && a.cost_hash.empty() == b.cost_hash.empty());
}

std::map<std::string, std::string> texts(const Json& settings) {
  std::map<std::string, std::string> result;
  for (const auto& [key, value] : settings.items()) {
    if (!may_differ(key)) result[key] = dump(value);
  }
  return result;
}

}  // namespace

bool may_differ(const std::string& key) {
  return key == "problem.data" || key == "problem.cost" || key == "problem.timeout" ||
         key == "problem.grace" || key == "run.record";
}

std::vector<std::string> changed_keys(const std::map<std::string, std::string>& before,
                                      const std::map<std::string, std::string>& now) {
  std::vector<std::string> keys;
  for (const auto& [key, value] : before) {
    if (const auto other = now.find(key); other == now.end() || other->second != value)
      keys.push_back(key);
  }
  for (const auto& entry : now) {
    if (!before.contains(entry.first)) keys.push_back(entry.first);
  }
  return keys;
}

std::vector<std::string> differences(const Manifest& before, const Manifest& now,
                                     bool same_release) {
  if (before.swept != now.swept || before.configs.size() != now.configs.size() ||
      before.problems.size() != now.problems.size())
    return {"the sweep"};
  std::vector<std::string> found;
  for (size_t i = 0; i < now.problems.size(); ++i) {
    const ProblemManifest& old = before.problems[i];
    const ProblemManifest& fresh = now.problems[i];
    if (can_compare(old, fresh) &&
        (old.cost_hash != fresh.cost_hash || (old.cost_hash.empty() && old.cost != fresh.cost)))
      intern(found, fresh.cost == "program"    ? "the program"
                    : fresh.cost == "external" ? "the cost function"
                    : fresh.cost == "compiled" ? "the compiled cost"
                                               : "the cost " + fresh.cost);
    if (old.data.hash != fresh.data.hash)
      intern(found, fresh.data.file.empty() ? "the cost's arrays" : "the data " + fresh.data.file);
    else if (old.names != fresh.names || old.unnamed != fresh.unnamed)
      intern(found, std::string("the coordinates' names"));
  }
  const auto compare = [&](const Json& old, const Json& fresh) {
    for (const std::string& key : changed_keys(texts(old), texts(fresh))) {
      // Another release may have other defaults for these. The trace as a whole is compared below.
      const bool may_have_moved = key == "score.samples" || key.starts_with("trace.");
      if (same_release || (old.contains(key) && fresh.contains(key) && !may_have_moved))
        intern(found, key);
    }
  };
  compare(before.resolved, now.resolved);
  for (size_t i = 0; i < now.configs.size() && found.empty(); ++i) {
    const ConfigManifest& old = before.configs[i];
    const ConfigManifest& fresh = now.configs[i];
    compare(old.settings, fresh.settings);
    if (old.update_hash != fresh.update_hash) intern(found, std::string("the update"));
    if (old.values != fresh.values || old.problem != fresh.problem)
      intern(found, std::string("the sweep"));
    // A search takes over the steps of the method that it has replaced.
    if ((old.steps != fresh.steps && old.searches == fresh.searches) ||
        old.replicates != fresh.replicates)
      intern(found, std::string("the budget"));
  }
  if (found.empty() && !before.trace.is_amended && Json(before.trace) != Json(now.trace))
    found.emplace_back("the trace");
  return found;
}

void warn_of_unknown_costs(Manifest& before, const Manifest& now) {
  if (std::ranges::equal(before.problems, now.problems, can_compare)) return;
  intern(before.notes, std::string("warning: the cost's code cannot be compared with that of the "
                                   "earlier part of the run, and is taken to be the same"));
}

void merge_shard(RunRecord& whole, const RunRecord& shard, const std::string& name,
                 std::map<int, std::string>& seen) {
  const Provenance& part = shard.provenance;
  if (!part.complete)
    reject("{} is not finished; run `freemessage resume {}` first", name, shell_quote(name));
  if (seen.empty()) {
    whole = shard;
    seen[part.shard] = name;
    return;
  }
  const std::string& first = seen.begin()->second;
  if (part.shards != whole.provenance.shards)
    reject("{} is one of {} shards, but {} is one of {}", name, part.shards, first,
           whole.provenance.shards);
  if (const auto found =
          differences(whole.manifest, shard.manifest, whole.provenance.version == part.version);
      !found.empty())
    reject("{} and {} are shards of different studies: they differ in {}", first, name,
           abridge(found));
  if (const auto [earlier, fresh] = seen.try_emplace(part.shard, name); !fresh)
    reject("shard {} is repeated: {} and {}", part.shard, earlier->second, name);

  warn_of_unknown_costs(whole.manifest, shard.manifest);
  if (shard.manifest.common_scoring != whole.manifest.common_scoring) {
    whole.manifest.common_scoring = false;
    intern(whole.manifest.notes,
           std::string("warning: the shards come from releases that score on different samples, so "
                       "the spread across seeds includes scoring noise; run the older ones again"));
  }
  const std::span<double> values = whole.ledger.values();
  for (size_t i = 0; i < values.size(); ++i) {
    if (std::isnan(values[i])) values[i] = shard.ledger.values()[i];
  }
  whole.calls.insert(shard.calls.begin(), shard.calls.end());
  for (size_t config = 0; config < part.frames.size(); ++config)
    keep_frame(whole.provenance.frames, config, part.frames[config]);
  whole.provenance.seconds += part.seconds;
  whole.provenance.stepping_seconds += part.stepping_seconds;
  whole.provenance.evaluations += part.evaluations;
}

void finish_merge(RunRecord& whole, const std::map<int, std::string>& seen) {
  if (seen.empty()) reject("there are no shards to merge");
  const int shards = whole.provenance.shards;
  std::vector<std::string> missing;
  for (int i = 0; i < shards && missing.size() < 10'000; ++i) {
    if (!seen.contains(i)) missing.push_back(std::to_string(i));
  }
  if (!missing.empty())
    reject("{} of the {} shards {} missing: {}", shards - seen.size(), shards,
           missing.size() == 1 ? "is" : "are", abridge(missing));
  whole.provenance.backend["merged_shards"] = shards;
  whole.provenance.shard = 0;
  whole.provenance.shards = 1;
}

}  // namespace freemessage::detail

// A finished run becomes an unfinished one of a larger study, which then resumes.
#include "api/session.hpp"
#include "api/stored_study.hpp"
#include "output/tables.hpp"
#include "support/access.hpp"
#include "support/files.hpp"
#include "support/text.hpp"

namespace freemessage {
namespace detail {
namespace {

std::vector<Json> values_along(const Axis& axis) {
  const Sweep sweep({axis});
  std::vector<Json> values;
  for (size_t n = 0; n < sweep.size(); ++n) values.push_back(sweep.value(n, 0));
  return values;
}

/// An axis takes the place of the one that had its key. A grid's keeps the values that have run.
void merge_axis(Document& document, Axis axis, const Manifest& stored) {
  const std::string key = axis.keys[0].first;
  const auto has_key = [&](const Axis& other) {
    return std::ranges::any_of(other.keys, [&](const auto& entry) { return entry.first == key; });
  };
  const auto place = std::ranges::find_if(document.axes, has_key) - document.axes.begin();
  if (axis.kind == "grid") {
    const std::vector<Json> given = values_along(axis);
    std::vector<Json> all;
    for (size_t config = 0; config < stored.configs.size(); ++config) {
      if (const Json old = stored.setting(config, key); !old.is_null() && !contains(given, old))
        intern(all, old);
    }
    all.insert(all.end(), given.begin(), given.end());
    if (all.size() > given.size()) axis.keys[0].second.value = all;
  }
  for (const auto& entry : axis.keys) document.forget(entry.first);
  document.axes.insert(document.axes.begin() + std::min(place, std::ssize(document.axes)),
                       std::move(axis));
}

void apply_changes(Document& document, const Document& changes, const Manifest& stored,
                   const std::function<bool(const std::string&)>& counts) {
  for (const auto& [key, given] : changes.settings) {
    if (counts(key)) document.set(key, given.value, given.where);
  }
  for (const Axis& axis : changes.axes) {
    if (std::ranges::any_of(axis.keys,
                            [&](const auto& entry) { return counts("sweep." + entry.first); }))
      merge_axis(document, axis, stored);
  }
  check_sweep(document.axes);
}

/// run.calls is shared among the replicates, but more of them must not take from the old ones.
void keep_budgets(Document& after, const Document& before, const Manifest& planned) {
  const auto calls_of = [](const Document& document) { return document.as_texts()["run.calls"]; };
  if (planned.setting(0, "run.calls").is_null() || calls_of(after) != calls_of(before)) return;
  const ConfigManifest& first = planned.configs[0];
  if (!std::ranges::all_of(planned.configs, [&](const ConfigManifest& each) {
        return each.budget == first.budget && each.score_samples == first.score_samples;
      }))
    return;
  after.set("run.evaluations", first.budget, "extend");
  after.set("score.samples", first.score_samples, "extend");
}

/// All that a configuration's chains and their scores depend on, but for how many there are.
std::map<std::string, std::string> identity_of(const Manifest& manifest, size_t config) {
  const ConfigManifest& own = manifest.configs[config];
  const ProblemManifest& problem = manifest.problems[own.problem];
  std::map<std::string, std::string> texts{
      {"the cost", problem.cost_hash.empty() ? problem.cost : problem.cost_hash},
      {"the data", problem.data.hash},
      {"the update", own.update_hash},
      {"the budget", fmt::format("{} {}", own.steps, own.budget)}};
  for (const Json* keys : {&manifest.resolved, &own.settings}) {
    for (const auto& [key, value] : keys->items()) {
      const bool may_grow = key == "run.replicates" || key == "run.calls" ||
                            key == "run.evaluations" || key == "score.samples" ||
                            key == "score.seed" || key.starts_with("trace.");
      texts[key] = value.is_number_float() ? fmt::format("{}", value.number()) : dump(value);
      if (may_grow || may_differ(key) || value.is_null()) texts.erase(key);
    }
  }
  return texts;
}

/// Where each of the old configurations is among the new.
std::vector<u32> places_among(const Manifest& before, const Manifest& after) {
  std::multimap<std::map<std::string, std::string>, u32> free;
  for (u32 config = 0; config < after.configs.size(); ++config)
    free.emplace(identity_of(after, config), config);
  std::vector<u32> places;
  for (size_t config = 0; config < before.configs.size(); ++config) {
    const auto identity = identity_of(before, config);
    const auto [found, last] = free.equal_range(identity);
    if (found == last) {
      reject(
          "cannot extend the run: its chains would be lost, since the new study differs in {}. It "
          "can take more replicates, and more values under [sweep]",
          abridge(changed_keys(identity,
                               identity_of(after, std::min(config, after.configs.size() - 1)))));
    }
    if (after.configs[found->second].replicates < before.configs[config].replicates)
      reject("cannot extend the run: it has {}, and some would be lost",
             counted(before.configs[config].replicates, "replicate"));
    places.push_back(found->second);
    free.erase(found);
  }
  return places;
}

/// The old traces stay as they are, and only new configurations get new ones.
TraceManifest extended_trace(const TraceManifest& old, const TraceManifest& planned,
                             const std::vector<u32>& places) {
  TraceManifest trace = old;
  trace.is_amended = true;
  if (old.configs.empty()) return trace;
  trace.replicates = std::max(old.replicates, planned.replicates);
  std::set<u32> configs(planned.configs.begin(), planned.configs.end());
  for (const u32 place : places) configs.erase(place);
  for (const u32 config : old.configs) configs.insert(places[config]);
  trace.configs.assign(configs.begin(), configs.end());
  return trace;
}

RunRecord extended_record(RunRecord old, const Document& after, const Manifest& before,
                          Manifest manifest) {
  const std::vector<u32> places = places_among(before, manifest);
  manifest.trace = extended_trace(old.manifest.trace, manifest.trace, places);
  // Rivals are scored on one sample, so if that is another now, the old chains are scored again.
  manifest.common_scoring = old.manifest.common_scoring;
  for (size_t config = 0; config < places.size(); ++config) {
    const ConfigManifest &then = old.manifest.configs[config],
                         &now = manifest.configs[places[config]];
    if (then.score_samples != now.score_samples || then.score_seed != now.score_seed)
      manifest.common_scoring = false;
  }
  if (old.provenance.version != version())
    manifest.notes.push_back(fmt::format("release {} ran the first chains, and {} the rest",
                                         old.provenance.version, version()));
  manifest.records_calls = manifest.records_calls || old.manifest.records_calls;
  RunRecord record{
      std::move(old.provenance), manifest, old.ledger.carried_over(manifest, places), {}};
  for (auto& [id, call] : old.calls)
    record.calls.emplace(CallId{places[id.config], id.replicate, id.errand, id.number},
                         std::move(call));
  record.provenance.version = version();
  if (record.provenance.first_study.is_null())
    record.provenance.first_study = record.provenance.study;
  record.provenance.study = after.to_json();
  record.provenance.complete = false;
  const auto frames = std::exchange(record.provenance.frames, {});
  for (size_t config = 0; config < std::min(frames.size(), places.size()); ++config)
    keep_frame(record.provenance.frames, places[config], frames[config]);
  return record;
}

}  // namespace

Result extend_study(const fs::path& path, const Document* given, const Document& changes,
                    const Options& options, const Hooks& hooks) {
  RunDirectory source = RunDirectory::open(path);
  RunRecord old = load_record(path);
  if (!old.provenance.complete || old.provenance.shards > 1 || options.shards > 1)
    reject(
        "only a whole, finished run can be extended; resume or merge {} first, and give no shard",
        path.string());
  const Document before =
      given == nullptr ? study_as_begun(old, path) : study_from_memory(*given, old.provenance);
  Document after = before;
  if (const std::optional<Document> filed = filed_study(old.provenance);
      filed && given == nullptr) {
    const std::vector<std::string> edited = changes_in_file(old.provenance);
    for (const std::string& key : edited) {
      if (!filed->as_texts().contains(key))
        after.forget(key.starts_with("sweep.") ? key.substr(6) : key);
    }
    apply_changes(after, *filed, old.manifest,
                  [&](const std::string& key) { return contains(edited, key); });
    old.provenance.as_filed = filed->as_filed;
  }
  apply_changes(after, changes, old.manifest, [](const std::string& /*key*/) { return true; });

  Options quiet = options;
  quiet.on_note = nullptr;
  const Manifest planned = signed_plan(before, quiet).manifest;
  if (const auto found = differences(old.manifest, planned, old.provenance.version == version());
      !found.empty())
    reject("cannot extend {}: {} changed since the run began", path.string(), abridge(found));
  keep_budgets(after, before, planned);
  Manifest manifest = signed_plan(after, quiet).manifest;
  if (planned.halving || manifest.halving)
    reject("cannot extend a run with run.halving, since what it drops depends on all its rivals");
  for (const std::string& key : changed_keys(before.as_texts(), after.as_texts())) {
    if (key.starts_with("trace."))
      reject("cannot extend the run with another {}: its chains were traced as it was", key);
  }
  RunRecord record = extended_record(std::move(old), after, planned, std::move(manifest));

  Options own = options;
  std::error_code ignored;
  const bool is_in_place = options.out.empty() || fs::equivalent(options.out, path, ignored);
  if (is_in_place) own.out = path;
  RunDirectory target =
      is_in_place ? std::move(source) : RunDirectory::create(options.out, options.overwrite);
  record.provenance.out = fs::weakly_canonical(own.out).string();
  // Until the new checkpoint takes its place, the old one has all the results and all the calls.
  is_in_place ? target.unpublish() : target.clear();
  if (record.manifest.records_calls)
    write_atomically(target.calls_file(), [&](std::ostream& out) { write_calls_csv(out, record); });
  target.save(record);
  return Session(std::move(record), after, own, std::move(target), hooks).finish();
}

}  // namespace detail

Result extend(const std::filesystem::path& directory, const Study& changes,
              const Options& options) {
  return detail::extend_study(directory, nullptr, detail::Access::document(changes), options);
}

Result extend(const std::filesystem::path& directory, const Study& study, const Study& changes,
              const Options& options) {
  return detail::extend_study(directory, &detail::Access::document(study),
                              detail::Access::document(changes), options);
}

}  // namespace freemessage

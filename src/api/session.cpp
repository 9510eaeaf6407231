#include "api/session.hpp"

#include "api/stored_study.hpp"
#include "api/warm_start.hpp"
#include "output/output.hpp"
#include "run/signature.hpp"
#include "run/unfinished.hpp"
#include "support/access.hpp"
#include "support/parallel.hpp"
#include "support/text.hpp"

namespace freemessage {
namespace detail {

void tell(const Options& options, const std::vector<std::string>& notes) {
  for (const std::string& note : notes) {
    if (options.on_note) options.on_note(note);
  }
}

namespace {

void check_options(const Options& options) {
  if (!contains(split("auto cpu cuda", ' '), options.backend))
    reject("the back end must be auto, cpu or cuda, but is \"{}\"", options.backend);
  if (!contains(split("auto thread batch dimension", ' '), options.kernel))
    reject("the kernel must be auto, thread, batch or dimension, but is \"{}\"", options.kernel);
  if (options.threads < 0 || options.threads > 4096)
    reject("threads must be between 0 and 4096, but is {}", options.threads);
  if (options.workers < 0 || options.workers > 4096)
    reject("workers must be between 0 and 4096, but is {}", options.workers);
  if (options.shard < 0 || options.shard >= options.shards)
    reject("a shard I/N needs 0 <= I < N, but is {}/{}", options.shard, options.shards);
  if (!(options.checkpoint_seconds >= 0))
    reject("the time between checkpoints must be at least 0, but is {}",
           options.checkpoint_seconds);
}

const Isa& ready_isa(const Options& options) {
  const Isa& isa = select_isa(options.isa);
  if (isa.built == nullptr)
    tell(options,
         {fmt::format("this build left out the kernels for {}, so their first use compiles them",
                      isa.name)});
  return isa;
}

Result conclude(RunRecord record, const RunDirectory* directory, Reducer& reducer = host_reducer(),
                int threads = 1) {
  auto outcome = std::make_shared<Outcome>(std::move(record), reducer, threads);
  if (directory != nullptr) directory->publish(*outcome);
  return Access::result(std::move(outcome));
}

std::unique_ptr<Backend> open_backend(const Document& document, const Plan& plan,
                                      const Options& options, const BackendFactory& factory) {
  std::vector<std::string> notes = plan.manifest.notes;
  std::unique_ptr<Backend> backend =
      factory ? factory(document, plan, options, notes) : make_backend(plan, options, notes);
  u64 chains = 0;
  for (const Group& group : plan.groups) chains += group.chains;
  notes.push_back(fmt::format(
      "running {}{} in {} on {}",
      options.shards > 1 ? fmt::format("shard {}/{} of ", options.shard, options.shards) : "",
      counted(chains, "chain"), counted(plan.configs.size(), "configuration"),
      display(backend->describe()["description"])));
  tell(options, notes);
  return backend;
}

/// The chains that a search takes over from format 2's `auto` keep their steps and their budget,
/// since their traces and their scores are laid out by those.
void adopt_old_budgets(Plan& plan, const Manifest& stored) {
  for (size_t config = 0; config < plan.configs.size(); ++config) {
    const ConfigManifest& old = stored.configs[config];
    ConfigManifest& now = plan.manifest.configs[config];
    if (old.searches || !now.searches) continue;
    Group& group = plan.groups[plan.configs[config].group];
    group.shape.steps = now.steps = old.steps;
    group.budget = now.budget = old.budget;
    now.evaluations_per_step = old.evaluations_per_step;
    now.score_samples = old.score_samples;
    plan.manifest.trace = stored.trace;
  }
}

/// For a finished run that is resumed.
void warn_of_changes(const RunRecord& record, const Document* given, const Options& options) {
  const std::vector<std::string> changed =
      given == nullptr
          ? changes_in_file(record.provenance)
          : differences(record.manifest,
                        signed_plan(study_from_memory(*given, record.provenance), options).manifest,
                        record.provenance.version == version());
  if (changed.empty()) return;
  tell(options,
       {fmt::format("warning: the run was finished, and this is its old result, but the study has "
                    "changed in {}; `extend` adds replicates and swept values to it",
                    abridge(changed))});
}

Result conclude_merge(RunRecord whole, const std::map<int, std::string>& seen,
                      const Options& options) {
  finish_merge(whole, seen);
  std::optional<RunDirectory> directory;
  if (!options.out.empty()) {
    directory.emplace(RunDirectory::create(options.out, options.overwrite));
    directory->clear();
    directory->save(whole);
  }
  Result result = conclude(std::move(whole), directory ? &*directory : nullptr);
  tell(options, Access::outcome(result).warnings);
  return result;
}

}  // namespace

Plan signed_plan(const Document& document, const Options& options) {
  check_options(options);
  Plan plan = make_plan(document, ready_isa(options), options.on_note);
  sign_compiled_costs(plan, options);
  if (options.workers > 0 && !plan.problems[0]->cost.program)
    tell(options,
         {"warning: workers has no effect, since the cost is no program or function of one point"});
  return plan;
}

Session::Session(const Document& document, Options options, const Hooks& hooks)
    : options_(std::move(options)), plan_(signed_plan(document, options_)) {
  if (plan_.manifest.halving && options_.shards > 1)
    reject(
        "run.halving compares all configurations, so it cannot run in shards; use MPI, or turn it "
        "off");
  backend_ = open_backend(document, plan_, options_, hooks.backend);
  if (!options_.out.empty())
    directory_.emplace(RunDirectory::create(options_.out, options_.overwrite));

  record_.manifest = plan_.manifest;
  record_.ledger = Ledger(plan_.manifest, ledger_names(), threads_for(options_.threads));
  Provenance& provenance = record_.provenance;
  provenance.version = version();
  provenance.study = document.to_json();
  provenance.name = document.name;
  provenance.directory = document.directory.string();
  provenance.file = document.file.string();
  if (directory_) provenance.out = fs::weakly_canonical(options_.out).string();
  provenance.as_filed = document.as_filed;
  provenance.from_memory = document.data || document.constants || document.start ||
                           document.compiled || document.external;
  provenance.shard = options_.shard;
  provenance.shards = options_.shards;
  provenance.kernel = options_.kernel;
  if (directory_) directory_->clear();
  open_run(hooks);
}

Session::Session(RunRecord record, const Document& document, Options options,
                 std::optional<RunDirectory> directory, const Hooks& hooks)
    : options_(std::move(options)),
      plan_(signed_plan(document, options_)),
      directory_(std::move(directory)),
      record_(std::move(record)) {
  const Provenance& provenance = record_.provenance;
  Manifest& stored = record_.manifest;
  if (stored.trace.is_amended) plan_.manifest.trace = stored.trace;
  if (stored.configs.size() == plan_.configs.size()) adopt_old_budgets(plan_, stored);
  if (const auto found = differences(stored, plan_.manifest, provenance.version == version());
      !found.empty())
    reject("cannot resume {}: {} changed since the run began",
           options_.out.empty() ? "the run" : options_.out.string(), abridge(found));
  stored.records_calls = stored.records_calls || plan_.manifest.records_calls;
  for (size_t config = 0; config < stored.configs.size(); ++config)
    stored.configs[config].outputs = plan_.manifest.configs[config].outputs;  // format 2 lacks them
  const auto known = std::ssize(stored.notes);
  warn_of_unknown_costs(stored, plan_.manifest);
  if (provenance.version != version())
    intern(stored.notes, fmt::format("release {} began this run, and {} went on with it",
                                     provenance.version, version()));
  tell(options_, {stored.notes.begin() + known, stored.notes.end()});
  options_.shard = provenance.shard;
  options_.shards = provenance.shards;
  if (options_.kernel == "auto" && options_.backend != "cpu") options_.kernel = provenance.kernel;
  backend_ = open_backend(document, plan_, options_, hooks.backend);
  open_run(hooks);
}

void Session::open_run(const Hooks& hooks) {
  run_.emplace(plan_, *backend_, options_, record_, directory_ ? &*directory_ : nullptr,
               hooks.may_wait);
}

Result Session::finish() {
  run_->complete();
  run_.reset();
  Result result = conclude(std::move(record_), directory_ ? &*directory_ : nullptr, *backend_,
                           threads_for(options_.threads));
  tell(options_, Access::outcome(result).warnings);
  return result;
}

Result run_study(const Document& document, const Options& options, const Hooks& hooks) {
  return Session(warmed(document), options, hooks).finish();
}

Result resume_study(const fs::path& path, const Document* given, const Options& options,
                    const Hooks& hooks) {
  check_options(options);
  RunDirectory directory = RunDirectory::open(path);
  RunRecord record = load_record(path);
  if (record.provenance.complete) {
    warn_of_changes(record, given, options);
    return conclude(std::move(record), directory.is_published() ? nullptr : &directory);
  }
  const Document document =
      given == nullptr ? stored_study(record, path) : study_from_memory(*given, record.provenance);
  Options own = options;
  own.out = path;
  return Session(std::move(record), document, own, std::move(directory), hooks).finish();
}

}  // namespace detail

Result run(const Study& study, const Options& options) {
  return detail::run_study(detail::Access::document(study), options);
}

Result resume(const std::filesystem::path& directory, const Options& options) {
  return detail::resume_study(directory, nullptr, options);
}

Result resume(const std::filesystem::path& directory, const Study& study, const Options& options) {
  return detail::resume_study(directory, &detail::Access::document(study), options);
}

Result load(const std::filesystem::path& directory) {
  detail::RunRecord record = detail::load_record(directory);
  if (!record.provenance.complete) return detail::unfinished_result(std::move(record));
  return detail::conclude(std::move(record), nullptr);
}

Result merge(const std::vector<std::filesystem::path>& shards, const Options& options) {
  detail::RunRecord whole;
  std::map<int, std::string> seen;
  for (const std::filesystem::path& shard : shards) {
    if (std::error_code ignored; std::filesystem::equivalent(shard, options.out, ignored))
      detail::reject("{} is one of the shards; merge into another directory", shard.string());
    detail::merge_shard(whole, detail::load_record(shard), shard.string(), seen);
  }
  return detail::conclude_merge(std::move(whole), seen, options);
}

Result merge(const std::vector<Result>& shards, const Options& options) {
  detail::RunRecord whole;
  std::map<int, std::string> seen;
  for (const Result& shard : shards)
    detail::merge_shard(whole, detail::Access::outcome(shard).stored(),
                        fmt::format("result {}", seen.size()), seen);
  return detail::conclude_merge(std::move(whole), seen, options);
}

}  // namespace freemessage

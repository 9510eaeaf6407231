#include <unistd.h>

#include <csignal>

#include "cli/arguments.hpp"
#include "cli/cluster.hpp"
#include "cli/progress.hpp"
#include "cli/selftest.hpp"
#include "cli/signals.hpp"
#include "freemessage/freemessage.hpp"
#include "study/keys.hpp"
#include "support/files.hpp"
#include "support/text.hpp"

namespace freemessage::cli {
namespace {

namespace fs = std::filesystem;

/// results/NAME, or results/NAME-2 and so on if that is taken. Making the folder claims it, so runs
/// that start together get one each. It goes again if the run leaves nothing in it.
class FreshDirectory {
 public:
  explicit FreshDirectory(const Arguments& arguments) {
    std::string name = arguments.command == "demo" ? "demo" : arguments.path.stem().string();
    if (name == "study") name = fs::absolute(arguments.path).parent_path().filename().string();
    if (arguments.options.shards > 1) name += fmt::format("-shard-{}", arguments.options.shard);
    path_ = fs::path("results") / name;
    std::error_code error;  // the run explains any but that of a name that is taken
    for (int n = 2; !arguments.options.overwrite && !fs::create_directories(path_, error) &&
                    fs::exists(fs::symlink_status(path_, error));
         ++n)
      path_ = fs::path("results") / fmt::format("{}-{}", name, n);
  }
  FreshDirectory(const FreshDirectory&) = delete;
  FreshDirectory& operator=(const FreshDirectory&) = delete;
  ~FreshDirectory() {
    if (rmdir(path_.c_str()) == 0) rmdir("results");
  }

  [[nodiscard]] const fs::path& path() const { return path_; }

 private:
  fs::path path_;
};

int show(const Result& result, const fs::path& directory, Reporter& reporter) {
  reporter.erase_bar();
  fmt::print("{}\n{}\n", result.table(), result.finding());
  std::fflush(stdout);
  reporter.note(fmt::format("wrote {}; open report.html there", directory.string()));
  return result.survivors() == 0 && result.failures() > 0 ? 1 : 0;
}

Study assigned(Study study, const Arguments& arguments) {
  for (const std::string& assignment : arguments.assignments) study.assign(assignment);
  return study;
}

Result start(const Arguments& arguments, Cluster* cluster) {
  const Options& options = arguments.options;
  if (arguments.command == "resume")
    return cluster != nullptr ? cluster->resume(arguments.path, options)
                              : resume(arguments.path, options);
  if (arguments.command == "extend") {
    const Study changes = assigned({}, arguments);
    return cluster != nullptr ? cluster->extend(arguments.path, changes, options)
                              : extend(arguments.path, changes, options);
  }
  const Study study = assigned(
      arguments.command == "demo" ? Study::demo() : Study::load(arguments.path), arguments);
  return cluster != nullptr ? cluster->run(study, options) : run(study, options);
}

int analyse(Arguments& arguments) {
  if (std::error_code ignored; fs::exists(arguments.table, ignored))
    detail::reject("{} exists; choose another file, or remove it", arguments.table.string());
  Reporter reporter(arguments.quiet);
  arguments.options.on_note = [&](const std::string& note) { reporter.note(note); };
  const Analysis found = arguments.command == "compare"
                             ? compare(load(arguments.shards[0]), load(arguments.shards[1]))
                             : quasigradient(assigned(Study::load(arguments.path), arguments),
                                             arguments.measurement, arguments.options);
  fmt::print("{}\n{}\n", found.table(), found.finding);
  if (!arguments.table.empty())
    detail::write_atomically(arguments.table, [&](std::ostream& out) { found.write_csv(out); });
  return 0;
}

int solve(Arguments& arguments) {
  Options& options = arguments.options;
  const std::unique_ptr<Cluster> cluster = join_cluster(arguments);
  if (cluster && !cluster->leads()) {
    options.stop = watch_signals({});
    return cluster->serve(options);
  }

  if (arguments.command == "resume" || (arguments.command == "extend" && options.out.empty()))
    options.out = arguments.path;
  std::optional<FreshDirectory> fresh;
  if (options.out.empty()) options.out = fresh.emplace(arguments).path();
  options.stop = watch_signals(options.out);
  Reporter reporter(arguments.quiet);
  options.on_progress = [&](const Progress& progress) { reporter.progress(progress); };
  options.on_note = [&](const std::string& note) { reporter.note(note); };
  try {
    return show(start(arguments, cluster.get()), options.out, reporter);
  } catch (const Interrupted&) {
    reporter.erase_bar();
    return report_interruption();
  }
}

int dispatch(Arguments arguments) {
  if (arguments.exit_code) return *arguments.exit_code;
  const std::string& command = arguments.command;
  if (command == "selftest") return selftest(arguments.requires_gpu, arguments.path);
  if (command == "compare" || command == "quasigradient") return analyse(arguments);
  if (command == "merge") {
    Reporter reporter(arguments.quiet);
    arguments.options.on_note = [&](const std::string& note) { reporter.note(note); };
    return show(merge(arguments.shards, arguments.options), arguments.options.out, reporter);
  }
  if (command == "devices")
    fmt::print("{}", describe_devices());
  else if (command == "keys")
    fmt::print("{}", detail::key_reference());
  else if (command == "report")
    fmt::print("{}\n", report(arguments.path).string());
  else
    return solve(arguments);
  return 0;
}

int complain(const char* message, int exit_code) {
  std::fprintf(stderr, "error: %s\n", message);
  return exit_code;
}

}  // namespace
}  // namespace freemessage::cli

int main(int argc, char** argv) {
  using freemessage::cli::complain;
  std::signal(SIGXFSZ, SIG_IGN);  // a file-size limit then shows as a failed write
  try {
    return freemessage::cli::dispatch(freemessage::cli::parse_arguments(argc, argv));
  } catch (const freemessage::InputError& error) {
    return complain(error.what(), 2);
  } catch (const std::bad_alloc&) {
    return complain("out of memory", 1);
  } catch (const std::exception& error) {
    return complain(error.what(), 1);
  }
}

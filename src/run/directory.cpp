#include "run/directory.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <cstring>

#include "output/output.hpp"
#include "output/points.hpp"
#include "output/tables.hpp"
#include "support/files.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

constexpr const char* kCheckpoint = "checkpoint.bin";
constexpr const char* kSummary = "summary.json";
constexpr const char* kCalls = "evaluations.csv";
constexpr const char* kFiles[] = {kSummary,      "chains.csv", "traces.csv",
                                  "report.html", kCheckpoint,  kCalls,
                                  "x.npy",       "xavg.npy",   "importance.csv"};

void require_checkpoint(const fs::path& directory) {
  if (std::error_code ignored; !fs::exists(directory / kCheckpoint, ignored)) {
    reject("{} has no {}, so no run has started there", directory.string(), kCheckpoint);
  }
}

}  // namespace

RunDirectory::RunDirectory(fs::path path) : path_(std::move(path)) {
  lock_ = ::open((path_ / ".lock").c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0666);
  if (lock_ < 0) fail("cannot write to {}: {}", path_.string(), std::strerror(errno));
  // A file system without locks gives another error, and is used without one.
  if (flock(lock_, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
    close(lock_);
    reject("another run is using {}; two runs cannot share a directory", path_.string());
  }
  std::error_code ignored;
  for (const fs::directory_entry& entry : fs::directory_iterator(path_, ignored)) {
    const std::string name = entry.path().filename().string();
    const auto ours = [&](const char* file) {
      return name.starts_with(file) && name.ends_with(".partial");
    };
    if (std::any_of(std::begin(kFiles), std::end(kFiles), ours))
      fs::remove(entry.path(), ignored);  // left by a crash
  }
}

RunDirectory::~RunDirectory() {
  if (lock_ >= 0) close(lock_);
}

RunDirectory RunDirectory::create(const fs::path& path, bool overwrite) {
  std::error_code error;
  fs::create_directories(path, error);
  if (error) fail("cannot create the directory {}: {}", path.string(), error.message());
  RunDirectory directory(path);
  for (const char* file : kFiles) {
    if (overwrite || !fs::exists(path / file)) continue;
    const bool unfinished = std::string_view(file) != kSummary && fs::exists(path / kCheckpoint);
    reject("{} already holds {}; choose another directory, or pass --overwrite", path.string(),
           unfinished ? fmt::format("an unfinished run, which `freemessage resume {}` finishes",
                                    shell_quote(path.string()))
                      : file);
  }
  return directory;
}

RunDirectory RunDirectory::open(const fs::path& path) {
  require_checkpoint(path);
  return RunDirectory(path);
}

void RunDirectory::clear() const {
  for (const char* file : kFiles) fs::remove(path_ / file);
}

void RunDirectory::unpublish() const {
  for (const std::string_view file : kFiles) {
    if (file != kCheckpoint) fs::remove(path_ / file);
  }
}

fs::path RunDirectory::calls_file() const { return path_ / kCalls; }

void RunDirectory::save(const RunRecord& record, int threads) const {
  write_atomically(path_ / kCheckpoint, [&](std::ostream& out) {
    write_checkpoint(out, record, threads, record.provenance.complete);
  });
}

void RunDirectory::publish(const Outcome& outcome) const {
  const auto write = [&](const char* file, void (*writer)(std::ostream&, const Outcome&)) {
    write_atomically(path_ / file, [&](std::ostream& out) { writer(out, outcome); });
  };
  const auto write_table = [&](const std::string& name) {
    write_atomically(path_ / (name + ".csv"),
                     [&](std::ostream& out) { write_table_csv(out, outcome, name); });
  };
  write_table("chains");
  if (!outcome.record.manifest.trace.configs.empty()) write_table("traces");
  if (outcome.record.manifest.records_calls) write_table("evaluations");
  if (!outcome.importance.effects.empty()) write_table("importance");
  for (const bool averaged : {false, true}) {
    if (!has_point_files(outcome.record.manifest)) break;
    write_atomically(path_ / (averaged ? "xavg.npy" : "x.npy"),
                     [&](std::ostream& out) { write_points_npy(out, outcome.record, averaged); });
  }
  write("report.html", write_report_html);
  write(kSummary, write_summary_json);
}

bool RunDirectory::is_published() const {
  return fs::exists(path_ / kSummary) && fs::exists(path_ / "chains.csv");
}

RunRecord load_record(const fs::path& directory) {
  require_checkpoint(directory);
  std::ifstream in = open_input(directory / kCheckpoint, "the checkpoint");
  return read_checkpoint(in, (directory / kCheckpoint).string());
}

}  // namespace freemessage::detail

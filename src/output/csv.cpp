#include <charconv>

#include "output/output.hpp"
#include "support/parallel.hpp"
#include "support/spelling.hpp"

namespace freemessage::detail {
namespace {

/// Quoted if need be. Text that a spreadsheet would run as a formula gets a leading apostrophe.
std::string text_cell(std::string text) {
  if (text.find_first_of("=+-@\t\r") == 0) text.insert(0, "'");
  if (text.find_first_of(",;\"\r\n\t") == std::string::npos) return text;
  std::string quoted = "\"";
  for (const char c : text) quoted.append(c == '"' ? 2 : 1, c);
  return quoted + '"';
}

/// Each has a cache line to itself, since threads fill neighbouring ones.
class alignas(64) CsvWriter {
 public:
  CsvWriter(std::ostream& out, const Manifest& manifest) : out_(out), manifest_(manifest) {
    std::map<std::string, size_t> positions;
    for (const ProblemManifest& problem : manifest.problems) {
      std::vector<size_t>& own = positions_.emplace_back();
      for (const std::string& name : problem.names) {
        const auto [entry, fresh] = positions.try_emplace(name, names_.size());
        if (fresh) names_.push_back(name);
        own.push_back(entry->second);
      }
    }
  }

  /// Each cell ends with a comma, which `end_row` turns into a line end.
  void cells(std::string_view ready) { size_ += ready.copy(room_for(ready.size()), ready.size()); }
  void text(const std::string& value) { cells(text_cell(value) += ','); }
  void number(double value) {
    char* const first = room_for(kSpellingRoom);
    end_cell(std::isnan(value) ? first : spell(value, first));
  }
  void count(u64 value) {
    char* const first = room_for(kSpellingRoom);
    end_cell(std::to_chars(first, first + kSpellingRoom, value).ptr);
  }

  void coordinate_names(const std::string& prefix) {
    for (const std::string& name : names_) text(prefix + name);
  }
  /// Coordinates that only another configuration has stay empty.
  void point(size_t config, std::span<const double> x) {
    spread_.assign(names_.size(), kNaN);
    for (size_t i = 0; i < x.size(); ++i)
      spread_[positions_[manifest_.configs[config].problem][i]] = x[i];
    for (const double value : spread_) number(value);
  }

  void end_row() { buffer_[size_ - 1] = '\n'; }
  void flush() { out_ << std::string_view(buffer_.data(), std::exchange(size_, 0)); }

 private:
  /// Numbers are spelt in place: copying digits that have just been written stalls the processor.
  char* room_for(size_t bytes) {
    if (size_ + bytes > buffer_.size()) buffer_.resize(2 * (size_ + bytes));
    return buffer_.data() + size_;
  }
  void end_cell(char* end) {
    *end = ',';
    size_ = end + 1 - buffer_.data();
  }

  std::ostream& out_;
  const Manifest& manifest_;
  std::vector<std::string> names_;
  std::vector<std::vector<size_t>> positions_;
  std::vector<double> spread_;
  std::string buffer_;
  size_t size_ = 0;  // of the text in it
};

using OptionalColumns = std::vector<std::pair<const char*, Field>>;

void write_chain_rows(CsvWriter& csv, const RunRecord& run, size_t config, u64 first, u64 last,
                      const OptionalColumns& optional_columns) {
  const Ledger& ledger = run.ledger;
  const ConfigManifest& planned = run.manifest.configs[config];
  std::string swept;
  for (const Json& value : planned.values)
    (swept += is_number(value) ? display(value) : text_cell(display(value))) += ',';
  for (u64 replicate = first; replicate < last; ++replicate) {
    const auto record = ledger.record(config, replicate);
    if (std::isnan(record[kStatus])) continue;  // in another shard
    csv.count(config);
    csv.count(replicate);
    csv.cells(swept);
    csv.text(status_text(record));
    csv.number(planned.sign() * record[kObjective]);
    csv.point(config, ledger.x(config, replicate));
    csv.point(config, ledger.xavg(config, replicate));
    for (const auto& column : optional_columns)
      csv.number((column.second == kMoreau ? 1 : planned.sign()) * record[column.second]);
    for (size_t k = 0; k < planned.limits.size(); ++k) {
      const auto own = record.subspan(ledger.limit_field(config, k, kLimitValue));
      for (const double number : {own[kLimitValue], own[kLimitValue] - own[kLimitBelow],
                                  own[kLimitValue] + own[kLimitAbove], own[kLimitPrice]})
        csv.number(number);
    }
    csv.end_row();
  }
}

}  // namespace

void write_chains_csv(std::ostream& out, const Outcome& outcome) {
  const Manifest& manifest = outcome.record.manifest;
  OptionalColumns optional_columns;
  for (size_t config = 0; config < manifest.configs.size(); ++config) {
    if (manifest.problems[manifest.configs[config].problem].data.held_out > 0)
      intern(optional_columns, {"held_out_objective", kHeldOutObjective});
    if (!manifest.setting(config, "score.moreau").is_null())
      intern(optional_columns, {"moreau", kMoreau});
  }
  const std::vector<LimitManifest>& limits = manifest.configs[0].limits;  // all have the same names
  CsvWriter csv(out, manifest);
  csv.cells("config,replicate,");
  for (const std::string& key : manifest.swept) csv.text(key);
  csv.cells("status,objective,");
  csv.coordinate_names("x.");
  csv.coordinate_names("xavg.");
  for (const auto& column : optional_columns) csv.text(column.first);
  for (const LimitManifest& limit : limits) {
    for (const char* part : {"value", "low", "high", "price"})
      csv.text(fmt::format("constraint.{}.{}", limit.name, part));
  }
  csv.end_row();

  csv.flush();

  // Spelling the numbers is the work, so each thread spells a stretch of rows at a time.
  struct Stretch {
    size_t config;
    u64 first, last;
  };
  std::vector<Stretch> stretches;
  for (size_t config = 0; config < manifest.configs.size(); ++config) {
    const u64 replicates = manifest.configs[config].replicates,
              rows = 1 + 16384 / manifest.dimension(config);
    for (u64 first = 0; first < replicates; first += rows)
      stretches.push_back({config, first, std::min(replicates, first + rows)});
  }
  write_in_pieces(
      stretches.size(), outcome.survivors > 10'000 ? outcome.threads : 1, csv,
      [&](size_t n, CsvWriter& piece) {
        const auto [config, first, last] = stretches[n];
        write_chain_rows(piece, outcome.record, config, first, last, optional_columns);
      },
      [&](CsvWriter& piece) {
        piece.flush();
        return !out.fail();
      });
}

void write_traces_csv(std::ostream& out, const Outcome& outcome) {
  const Manifest& manifest = outcome.record.manifest;
  const Ledger& ledger = outcome.record.ledger;
  CsvWriter csv(out, manifest);
  csv.cells("config,replicate,step,evaluations,objective,");
  csv.coordinate_names("x.");
  csv.end_row();
  for (const u32 config : manifest.trace.configs) {
    const std::vector<u64> steps = manifest.trace_steps(config);
    for (size_t replicate = 0; replicate < ledger.traced_replicates(config); ++replicate) {
      for (size_t point = 0; point < steps.size(); ++point) {
        const auto row = ledger.trace(config, replicate, point);
        if (std::isnan(row[1])) continue;  // the chain had failed, or did not run
        csv.count(config);
        csv.count(replicate);
        csv.count(steps[point]);
        csv.count(steps[point] * manifest.configs[config].evaluations_per_step);
        csv.number(manifest.configs[config].sign() * row[0]);
        csv.point(config, row.subspan(1));
        csv.end_row();
      }
      csv.flush();
    }
  }
  csv.flush();
}

}  // namespace freemessage::detail

// Each table is written once, for `cells` of either kind in cells.hpp.
#include "output/tables.hpp"

#include "output/output.hpp"
#include "support/parallel.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

void put_names(auto& cells, std::initializer_list<const char*> names) {
  for (const char* name : names) cells.text(name);
}

void put_coordinate_names(auto& cells, const std::string& prefix) {
  for (const std::string& name : cells.coordinates().names()) cells.text(prefix + name);
}

void put_point(auto& cells, size_t config, std::span<const double> x) {
  size_t column = 0;
  for (const double value : cells.spread(cells.coordinates(), config, x))
    cells.coordinate(value, cells.choice_in(config, column++, value));
}

class ChainsTable {
 public:
  /// Rows that a thread spells at a time.
  struct Stretch {
    size_t config;
    u64 first, last;
  };

  explicit ChainsTable(const RunRecord& run) : manifest_(run.manifest), ledger_(run.ledger) {
    for (size_t config = 0; config < manifest_.configs.size(); ++config) {
      if (manifest_.problems[manifest_.configs[config].problem].data.held_out > 0)
        intern(optional_columns_, {"held_out_objective", kHeldOutObjective});
      if (!manifest_.setting(config, "score.moreau").is_null())
        intern(optional_columns_, {"moreau", kMoreau});
      const u64 replicates = manifest_.configs[config].replicates,
                rows = 1 + 16384 / manifest_.dimension(config);
      for (u64 first = 0; first < replicates; first += rows)
        stretches_.push_back({config, first, std::min(replicates, first + rows)});
    }
  }

  [[nodiscard]] const std::vector<Stretch>& stretches() const { return stretches_; }

  void put_header(auto& cells) const {
    put_names(cells, {"config", "replicate"});
    for (const std::string& key : manifest_.swept) cells.text(key);
    put_names(cells, {"status", "objective"});
    put_coordinate_names(cells, "x.");
    put_coordinate_names(cells, "xavg.");
    for (const auto& column : optional_columns_) cells.text(column.first);
    for (const ConstraintManifest& constraint :
         manifest_.configs[0].constraints) {  // all have the same names
      for (const char* part : {"value", "low", "high", "price"})
        cells.text(fmt::format("constraint.{}.{}", constraint.name, part));
    }
    cells.end_row();
  }

  void put_rows(auto& cells, const Stretch& stretch) const {
    const size_t config = stretch.config;
    const ConfigManifest& planned = manifest_.configs[config];
    std::vector<std::pair<Json, std::string>> swept;
    for (const Json& value : planned.values) swept.emplace_back(value, display(value));
    for (u64 replicate = stretch.first; replicate < stretch.last; ++replicate) {
      const auto record = ledger_.record(config, replicate);
      if (std::isnan(record[kStatus])) continue;  // in another shard
      cells.count(config);
      cells.count(replicate);
      for (const auto& [value, shown] : swept) cells.setting(value, shown);
      cells.text(status_text(record));
      cells.number(planned.sign() * record[kObjective]);
      put_point(cells, config, ledger_.x(config, replicate));
      put_point(cells, config, ledger_.xavg(config, replicate));
      for (const auto& column : optional_columns_)
        cells.number((column.second == kMoreau ? 1 : planned.sign()) * record[column.second]);
      for (size_t k = 0; k < planned.constraints.size(); ++k) {
        const auto own = record.subspan(ledger_.constraint_field(config, k, kConstraintValue));
        for (const double number :
             {own[kConstraintValue], own[kConstraintValue] - own[kConstraintBelow],
              own[kConstraintValue] + own[kConstraintAbove], own[kMultiplier]})
          cells.number(number);
      }
      cells.end_row();
    }
  }

 private:
  const Manifest& manifest_;
  const Ledger& ledger_;
  std::vector<std::pair<const char*, Field>> optional_columns_;
  std::vector<Stretch> stretches_;
};

/// Spelling the numbers is the work, so threads share it.
void write_chains_csv(std::ostream& out, const Outcome& outcome) {
  const ChainsTable table(outcome.record);
  CsvText csv(outcome.record.manifest);
  table.put_header(csv);
  out << csv.take();
  write_in_pieces(
      table.stretches().size(), outcome.survivors > 10'000 ? outcome.threads : 1, csv,
      [&](size_t n, CsvText& piece) { table.put_rows(piece, table.stretches()[n]); },
      [&](CsvText& piece) { return !(out << piece.take()).fail(); });
}

void put_traces(auto& cells, const RunRecord& run, const auto& after_row) {
  put_names(cells, {"config", "replicate", "step", "evaluations", "objective"});
  put_coordinate_names(cells, "x.");
  for (size_t n = 0; n < kGradientColumns.size() && run.manifest.trace.quasigradient; ++n)
    cells.text(kGradientColumns[n]);
  cells.end_row();
  for (const u32 config : run.manifest.trace.configs) {
    const ConfigManifest& planned = run.manifest.configs[config];
    const std::vector<u64> steps = run.manifest.trace_steps(config);
    for (size_t replicate = 0; replicate < run.ledger.traced_replicates(config); ++replicate) {
      for (size_t point = 0; point < steps.size(); ++point) {
        const auto row = run.ledger.trace(config, replicate, point);
        if (std::isnan(row[1])) continue;  // the chain had failed, or did not run
        cells.count(config);
        cells.count(replicate);
        cells.count(steps[point]);
        cells.count(steps[point] * planned.evaluations_per_step);
        cells.number(planned.sign() * row[0]);
        put_point(cells, config, row.subspan(1));
        for (const double value : run.ledger.gradient(config, replicate, point))
          cells.number(value);
        cells.end_row();
        after_row();
      }
    }
  }
}

void put_importance(auto& cells, const Importance& importance) {
  put_names(cells, {"key", "share"});
  cells.end_row();
  for (const auto& [name, share] : named_shares(importance)) {
    cells.text(name);
    cells.number(share);
    cells.end_row();
  }
}

void put_calls_header(auto& cells) {
  put_names(cells, {"config", "replicate", "phase", "call", "seed"});
  put_coordinate_names(cells, "x.");
  for (const std::string& name : cells.outputs().names()) cells.text(name);
  cells.text("seconds");
  cells.end_row();
}

void put_call(auto& cells, const CallId& id, const Call& call) {
  cells.count(id.config);
  cells.count(id.replicate);
  cells.text(kErrandNames[static_cast<int>(id.errand)]);
  cells.count(id.number);
  cells.count(call.seed);
  put_point(cells, id.config, call.point());
  for (const double value : cells.spread(cells.outputs(), id.config, call.values()))
    cells.number(value);
  cells.number(call.seconds);
  cells.end_row();
}

void put_calls(auto& cells, const RunRecord& run, const auto& after_row) {
  put_calls_header(cells);
  if (!run.manifest.records_calls) return;  // any that are there only serve an AskTell
  for (const auto& [id, call] : run.calls) {
    put_call(cells, id, call);
    after_row();
  }
}

/// `put(csv, after_row)` fills the text, which goes out in pieces.
void stream_csv(std::ostream& out, const Manifest& manifest, const auto& put) {
  constexpr size_t kPieceBytes = 1 << 16;
  CsvText csv(manifest);
  put(csv, [&] {
    if (csv.size() >= kPieceBytes) out << csv.take();
  });
  out << csv.take();
}

void require_table(std::string_view name) {
  if (contains(kTableNames, name)) return;
  reject("there is no table \"{}\"; a result has {}", name,
         join(std::vector<std::string>(std::begin(kTableNames), std::end(kTableNames)), ", "));
}

}  // namespace

void write_calls_header(CsvText& csv) { put_calls_header(csv); }
void write_call(CsvText& csv, const CallId& id, const Call& call) { put_call(csv, id, call); }

void write_calls_csv(std::ostream& out, const RunRecord& record) {
  stream_csv(out, record.manifest,
             [&](CsvText& csv, const auto& after_row) { put_calls(csv, record, after_row); });
}

void write_table_csv(std::ostream& out, const Outcome& outcome, std::string_view name) {
  require_table(name);
  if (name == "chains") return write_chains_csv(out, outcome);
  if (name == "evaluations") return write_calls_csv(out, outcome.record);
  stream_csv(out, outcome.record.manifest, [&](CsvText& csv, const auto& after_row) {
    name == "traces" ? put_traces(csv, outcome.record, after_row)
                     : put_importance(csv, outcome.importance);
  });
}

std::vector<TableColumn> table_columns(const Outcome& outcome, std::string_view name) {
  require_table(name);
  ColumnCells cells(outcome.record.manifest);
  if (name == "traces") put_traces(cells, outcome.record, [] {});
  if (name == "evaluations") put_calls(cells, outcome.record, [] {});
  if (name == "importance") put_importance(cells, outcome.importance);
  if (name == "chains") {
    const ChainsTable table(outcome.record);
    table.put_header(cells);
    for (const ChainsTable::Stretch& stretch : table.stretches()) table.put_rows(cells, stretch);
  }
  return cells.take();
}

}  // namespace freemessage::detail

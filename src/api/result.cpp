#include "freemessage/result.hpp"

#include <sstream>

#include "output/output.hpp"
#include "output/tables.hpp"
#include "support/access.hpp"
#include "support/files.hpp"

namespace freemessage {
namespace {

const detail::ConfigManifest& config_at(const detail::Outcome& outcome, std::size_t config) {
  const auto& configs = outcome.record.manifest.configs;
  if (config >= configs.size())
    detail::reject("there is no configuration {}; the run has {}", config, configs.size());
  return configs[config];
}

}  // namespace

Result::Result(std::shared_ptr<const detail::Outcome> outcome) : outcome_(std::move(outcome)) {}

std::size_t Result::configurations() const { return outcome_->configs.size(); }
std::size_t Result::replicates(std::size_t config) const {
  return config_at(*outcome_, config).replicates;
}
std::size_t Result::survivors() const { return outcome_->survivors; }
std::size_t Result::failures() const { return outcome_->failures; }

const std::vector<std::string>& Result::names(std::size_t config) const {
  return outcome_->record.manifest.problems[config_at(*outcome_, config).problem].names;
}

ChainResult Result::chain(std::size_t config, std::size_t replicate) const {
  if (replicate >= replicates(config))
    detail::reject("there is no replicate {}; the configuration has {}", replicate,
                   replicates(config));
  const detail::Ledger& ledger = outcome_->record.ledger;
  const auto record = ledger.record(config, replicate);
  std::vector<ConstraintResult> constraints;
  for (const detail::ConstraintManifest& constraint : config_at(*outcome_, config).constraints) {
    const auto own = record.subspan(
        ledger.constraint_field(config, constraints.size(), detail::kConstraintValue));
    const double value = own[detail::kConstraintValue];
    constraints.push_back({constraint.name, value, value - own[detail::kConstraintBelow],
                           value + own[detail::kConstraintAbove], own[detail::kMultiplier]});
  }
  return {ledger.sound(config, replicate),
          detail::status_text(record),
          config_at(*outcome_, config).sign() * record[detail::kObjective],
          ledger.x(config, replicate),
          ledger.xavg(config, replicate),
          std::move(constraints)};
}

std::optional<std::size_t> Result::best() const {
  return outcome_->rankings.size() == 1 ? outcome_->rankings[0].winner() : std::nullopt;
}

std::vector<Diagnosis> Result::diagnoses(std::size_t config) const {
  config_at(*outcome_, config);
  std::vector<Diagnosis> all;
  for (const detail::Diagnosis& diagnosis : outcome_->configs[config].diagnoses)
    all.push_back({diagnosis.cause, diagnosis.message(), diagnosis.doubts_answer});
  return all;
}

std::string Result::finding() const { return detail::finding(*outcome_); }
std::string Result::table() const { return detail::terminal_table(*outcome_); }
std::vector<TableColumn> Result::to_columns(std::string_view name) const {
  return detail::table_columns(*outcome_, name);
}
void Result::write_csv(std::string_view name, std::ostream& out) const {
  detail::write_table_csv(out, *outcome_, name);
}
void Result::write_chains(std::ostream& out) const { write_csv("chains", out); }
void Result::write_traces(std::ostream& out) const { write_csv("traces", out); }
void Result::write_report(std::ostream& out) const { detail::write_report_html(out, *outcome_); }

std::string Result::summary_json() const {
  std::ostringstream out;
  detail::write_summary_json(out, *outcome_);
  return std::move(out).str();
}

std::string Result::to_bytes() const {
  std::ostringstream out;
  if (outcome_->solvers_ledger)
    detail::write_checkpoint(out, outcome_->stored());
  else
    detail::write_checkpoint(out, outcome_->record);
  return std::move(out).str();
}

Result Result::from_bytes(const std::string& bytes) {
  std::istringstream in(bytes);
  return Result(std::make_shared<detail::Outcome>(detail::read_checkpoint(in, "the result")));
}

std::filesystem::path report(const std::filesystem::path& directory) {
  const Result result = load(directory);
  std::filesystem::path path = directory / "report.html";
  detail::write_atomically(path, [&](std::ostream& out) { result.write_report(out); });
  return path;
}

}  // namespace freemessage

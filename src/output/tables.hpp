// A run's tables by name. docs/results.md lists their columns.
#pragma once

#include <ostream>

#include "output/cells.hpp"
#include "stats/outcome.hpp"

namespace freemessage::detail {

constexpr const char* kTableNames[] = {"chains", "traces", "evaluations", "importance"};

// Both throw InputError for any other name.
void write_table_csv(std::ostream& out, const Outcome& outcome, std::string_view name);
std::vector<TableColumn> table_columns(const Outcome& outcome, std::string_view name);

// The table "evaluations" for a run that is under way: whole, or row by row.
void write_calls_csv(std::ostream& out, const RunRecord& record);
void write_calls_header(CsvText& csv);
void write_call(CsvText& csv, const CallId& id, const Call& call);

}  // namespace freemessage::detail

// The forms in which a finished run is shown. docs/results.md describes the files.
#pragma once

#include <ostream>

#include "stats/outcome.hpp"

namespace freemessage::detail {

void write_summary_json(std::ostream& out, const Outcome& outcome);
void write_report_html(std::ostream& out, const Outcome& outcome);

/// The run's conclusion, in a sentence or two.
std::string finding(const Outcome& outcome);

/// Each effect, the rest and the seeds' noise, or nothing if the run is no sweep.
std::vector<std::pair<std::string, double>> named_shares(const Importance& importance);
/// A sentence on the largest of them, or nothing.
std::string what_matters(const Importance& importance);

/// Whether a frontier's risk is the CVaR, because all configurations minimise the same one.
bool is_about_cvar(const Manifest& manifest);
/// That CVaR, negated if the cost is maximised, or else the cost's deviation.
double riskiness(const Outcome& outcome, u32 config);

struct TextTable {
  std::vector<std::string> header;
  std::vector<std::vector<std::string>> rows;
  std::string footnote;
};

std::string render(const TextTable& table);

/// The configurations, best first when there are more than `most`.
TextTable results_table(const Outcome& outcome, size_t most);
/// A configuration's pooled solution.
TextTable solution_table(const Outcome& outcome, u32 config, size_t most);
/// Its stochastic constraints; with no rows if it has none.
TextTable constraints_table(const Outcome& outcome, u32 config);

/// "q99" for the n-th of kTailLevels, or "q01" for a cost that is maximised.
std::string quantile_name(const ConfigManifest& config, size_t n);

std::string terminal_table(const Outcome& outcome);

/// To `digits` significant digits; a dash for NaN.
std::string rounded(double value, int digits = 5);

/// Dotted keys as nested tables, without the nulls.
Json nested(const Json& dotted);

}  // namespace freemessage::detail

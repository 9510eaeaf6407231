// Questions besides a run's own: how noisy its quasigradient is, and how two results differ.
// docs/quasigradient.md and docs/study.md list the columns.
#pragma once

#include "freemessage/run.hpp"

namespace freemessage {

/// A table, and what follows from it in a sentence or two.
struct Analysis {
  std::vector<TableColumn> columns;
  std::string finding;

  /// For a terminal.
  [[nodiscard]] std::string table() const;
  void write_csv(std::ostream& out) const;
};

struct Measurement {
  std::vector<std::vector<double>> at{};  ///< Points. With none, each configuration's start.
  std::uint64_t draws = 10'000;           ///< Of G, for each configuration and point.
};

/// A row for each configuration and point: the variance, the bias and the cosine to the true
/// gradient of one step's G, with the trackers at their true values there. It writes no file.
Analysis quasigradient(const Study& study, const Measurement& measurement = {},
                       const Options& options = {});

/// A row for each configuration that both have, or else one for the best of each. Replicates are
/// paired where they share their seed.
Analysis compare(const Result& first, const Result& second);

}  // namespace freemessage

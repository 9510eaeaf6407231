#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <iosfwd>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

namespace freemessage {

namespace detail {
struct Access;
struct Outcome;
}  // namespace detail

/// A stochastic constraint at one chain's answer, on fresh samples.
struct ConstraintResult {
  std::string name;
  double value = 0, low = 0, high = 0;  ///< With its 95% interval.
  double price = 0;  ///< What the objective would gain for each unit by which the bound were eased.
};

/// One chain's result. The spans live as long as the Result.
struct ChainResult {
  bool ok = false;
  std::string status;            ///< "ok", or what is wrong with the chain.
  double objective = 0;          ///< phi at `xavg`; NaN without a result.
  std::span<const double> x;     ///< The last iterate; NaN without a result.
  std::span<const double> xavg;  ///< The mean of the last half of the iterates.
  std::vector<ConstraintResult> constraints{};
};

/// A reason to doubt a configuration's answer. docs/diagnoses.md lists the causes.
struct Diagnosis {
  std::string cause;
  std::string message;        ///< The evidence, and a remedy.
  bool doubts_answer = true;  ///< False if the method has coped with it.
};

/// A column of one of a result's tables. An empty cell is NaN.
struct TableColumn {
  std::string name;
  std::variant<std::vector<double>, std::vector<std::uint64_t>, std::vector<std::string>> cells;
};

/// A run. Copies share their data.
class Result {
 public:
  [[nodiscard]] std::size_t configurations() const;
  [[nodiscard]] std::size_t replicates(std::size_t config) const;
  /// The names of the coordinates.
  [[nodiscard]] const std::vector<std::string>& names(std::size_t config) const;
  [[nodiscard]] ChainResult chain(std::size_t config, std::size_t replicate) const;
  [[nodiscard]] std::size_t survivors() const;
  [[nodiscard]] std::size_t failures() const;

  /// The best configuration, if all share one objective and any has a survivor.
  [[nodiscard]] std::optional<std::size_t> best() const;
  [[nodiscard]] std::vector<Diagnosis> diagnoses(std::size_t config) const;
  /// The run's conclusion, in a sentence or two.
  [[nodiscard]] std::string finding() const;
  /// The table that the program prints.
  [[nodiscard]] std::string table() const;
  /// The text of summary.json.
  [[nodiscard]] std::string summary_json() const;
  /// The table "chains", "traces", "evaluations" or "importance", with the columns of the CSV file
  /// of that name.
  [[nodiscard]] std::vector<TableColumn> to_columns(std::string_view name) const;
  /// The text of that file.
  void write_csv(std::string_view name, std::ostream& out) const;
  void write_chains(std::ostream& out) const;
  void write_traces(std::ostream& out) const;
  void write_report(std::ostream& out) const;

  /// The whole result as bytes that `from_bytes` reads, in this and any later release.
  [[nodiscard]] std::string to_bytes() const;
  static Result from_bytes(const std::string& bytes);

 private:
  friend struct detail::Access;
  explicit Result(std::shared_ptr<const detail::Outcome> outcome);
  std::shared_ptr<const detail::Outcome> outcome_;
};

}  // namespace freemessage

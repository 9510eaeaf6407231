#pragma once

#include <concepts>
#include <cstdint>
#include <filesystem>
#include <initializer_list>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <variant>
#include <vector>

#include "freemessage/batch_cost.hpp"

namespace freemessage {

class Result;

namespace detail {
struct Access;
struct Document;
struct CpuCost;
struct CudaCost;
}  // namespace detail

/// The value of a study key.
class Value {
 public:
  // NOLINTBEGIN(google-explicit-constructor): `study.set("risk.c", 1)` should just work
  Value(bool flag) : value_(flag) {}
  template <std::integral Integer>
  Value(Integer number) : value_(static_cast<std::int64_t>(number)) {}
  Value(double number) : value_(number) {}
  Value(const char* text) : value_(std::string(text)) {}
  Value(std::string text) : value_(std::move(text)) {}
  Value(std::initializer_list<double> numbers) : value_(std::vector<double>(numbers)) {}
  Value(std::vector<double> numbers) : value_(std::move(numbers)) {}
  Value(std::vector<std::string> names) : value_(std::move(names)) {}
  // NOLINTEND(google-explicit-constructor)

 private:
  friend struct detail::Access;
  std::variant<bool, std::int64_t, double, std::string, std::vector<double>,
               std::vector<std::string>>
      value_;
};

/// A cost type compiled into the calling program. `compile<Cost>()` in compile.hpp makes one.
class CompiledCost {
 public:
  CompiledCost(const detail::CpuCost* cpu, const detail::CudaCost* cuda) : cpu_(cpu), cuda_(cuda) {}

 private:
  friend struct detail::Access;
  const detail::CpuCost* cpu_;
  const detail::CudaCost* cuda_;
};

/// What to solve and how. docs/study.md lists the keys. Every member throws InputError for a key or
/// value that it can tell is wrong.
class Study {
 public:
  Study();
  Study(const Study& other);
  Study& operator=(const Study& other);
  ~Study();

  /// Reads a TOML file. Paths in it are relative to the file.
  static Study load(const std::filesystem::path& file);
  /// Paths in the text are relative to `directory`, or else to the working directory.
  static Study from_toml(std::string_view text, const std::filesystem::path& directory = {});
  static Study from_json(std::string_view text, const std::filesystem::path& directory = {});
  /// The paper's experiment.
  static Study demo();

  /// Sets a key, in place of any value or sweep that it had.
  Study& set(std::string_view key, const Value& value);
  /// Takes `KEY=VALUE`, as `--set` does. `sweep.KEY=[...]` sweeps the key.
  Study& assign(std::string_view assignment);
  /// Adds an axis to the grid.
  Study& sweep(std::string_view key, const std::vector<Value>& values);

  /// Data from memory, in place of `problem.data`: one row after another. The values are copied.
  Study& set_data(std::vector<std::string> columns, std::span<const double> values);
  /// The same from the text of a CSV file with a header, which may also hold dates and text.
  Study& set_csv(std::string text);
  Study& set_cost(CompiledCost cost);
  /// A cost that the caller evaluates, on the thread that runs the study.
  Study& set_cost(BatchCost cost);
  /// The same with a fingerprint of its code, such as "v1:3fa9". `resume` and `merge` refuse one
  /// that differs after the colon, and warn that they cannot compare if it differs before it.
  Study& set_cost(BatchCost cost, std::string fingerprint);
  /// The names that `problem.parameters.NAME` may set or sweep for such a cost.
  Study& declare_parameters(std::vector<std::string> names);
  /// A warm start from that result's answer, and from what its search had learned.
  Study& start_from(const Result& earlier);

  /// The keys and sweeps that were given, as `from_json` reads them.
  [[nodiscard]] std::string to_json() const;

 private:
  friend struct detail::Access;
  std::unique_ptr<detail::Document> document_;
};

}  // namespace freemessage

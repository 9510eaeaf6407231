// A study as the user gave it: checked key by key, but with no defaults filled in.
#pragma once

#include "freemessage/study.hpp"
#include "support/json.hpp"

namespace freemessage::detail {

struct Frame;

struct Given {
  Json value;
  std::string where;  // "study.toml:12", "--set" or "study"
};

/// One factor of the grid: a key with a list or range, or a block of several keys.
struct Axis {
  std::string kind;  // grid, paired, random or latin
  std::vector<std::pair<std::string, Given>> keys;
  u64 count = 0;  // samples of a random or latin block
  u64 seed = 0;
  std::string where;
};

/// Gives the place of a dotted key, for messages.
using Locator = std::function<std::string(const std::string& key)>;

struct Document {
  std::string name = "study";
  fs::path directory;  // that relative paths start from
  fs::path file;       // that it was read from, if any
  std::map<std::string, Given, std::less<>> settings;
  std::vector<Axis> axes;
  std::map<std::string, std::string>
      as_filed;  // `as_texts()` before any change to the file's study

  std::shared_ptr<const Frame> data;
  std::shared_ptr<const std::vector<double>> constants;  // in place of problem.constants
  std::shared_ptr<const std::vector<double>> start;      // a large one, in place of solver.start
  std::optional<CompiledCost> compiled;
  BatchCost external;
  std::vector<std::string> external_parameters;  // that problem.parameters.NAME may set
  bool is_pointwise = false;                     // its points are dear, and answered one by one
  std::string fingerprint;                       // of the external cost, if its owner gave one

  /// Adds nested tables of keys, and their [sweep].
  void absorb(const Json& tables, const Locator& locate);
  /// Sets a key, in place of any value or sweep that it had.
  void set(const std::string& given, const Json& value, const std::string& where);
  /// Removes a key from the settings and the sweep, along with the key that it is an alternative
  /// to.
  void forget(const std::string& key);

  [[nodiscard]] Json to_json() const;
  /// The text of each key's value, to tell how two studies differ.
  [[nodiscard]] std::map<std::string, std::string> as_texts() const;
};

Document parse_toml_study(std::string_view text, const std::string& name,
                          const fs::path& directory);
Document parse_json_study(const Json& tables, const fs::path& directory);
Document load_study(const fs::path& file);

/// Applies KEY=VALUE. A value that is not TOML is taken as text.
void assign(Document& document, std::string_view assignment);

}  // namespace freemessage::detail

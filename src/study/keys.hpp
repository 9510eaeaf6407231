// Each study key is declared once, in keys.cpp. Files, --set, sweeps, Python and the reference page
// all read that declaration.
#pragma once

#include "support/json.hpp"

namespace freemessage::detail {

enum class KeyType { flag, integer, number, numbers, text, names, choice, coordinates, weights };

struct Range {
  double low = -std::numeric_limits<double>::max();
  double high = std::numeric_limits<double>::max();
  bool above_low = false;  // `low` itself is out
  bool below_high = false;
};

struct KeySpec {
  std::string name;
  KeyType type;
  Range range;
  std::vector<std::string> choices;
  Json fallback;  // null when there is none, or when the help says how it is chosen
  std::string help;
};

constexpr std::string_view kParameterPrefix = "problem.parameters.";
constexpr std::string_view kUpdateParameterPrefix = "solver.parameters.";
/// Followed by a constraint's name or number, a dot, and one of its keys.
constexpr std::string_view kConstraintPrefix = "constraint.";
/// Followed by a coordinate's name, a dot, and one of its keys.
constexpr std::string_view kVariablePrefix = "variable.";
/// The name in such a key.
std::string variable_of(std::string_view key);

const std::vector<KeySpec>& all_keys();

/// Null for an unknown key.
const KeySpec* find_key(std::string_view name);

/// Throws InputError, which starts with `where`, for an unknown key.
const KeySpec& require_key(std::string_view name, std::string_view where);

/// The value in its key's own type. Throws InputError if it does not fit.
Json checked_value(std::string_view name, const Json& value, std::string_view where);

/// The table of keys in docs/keys.md.
std::string key_reference();

}  // namespace freemessage::detail

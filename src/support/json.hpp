#pragma once

#include <nlohmann/json.hpp>

#include "support/common.hpp"

namespace freemessage::detail {

using Json = nlohmann::ordered_json;

/// JSON has no infinity, so it is spelt "inf" or "-inf". NaN is null.
Json from_number(double value);
double to_number(const Json& value);
bool is_number(const Json& value);

/// A value as a table cell shows it: text without quotes, everything else as JSON.
std::string display(const Json& value);

/// Never throws on text that is not UTF-8.
std::string dump(const Json& value, int indent = -1);

/// Throws InputError, which starts with `name`, for bad syntax or deep nesting.
Json parse_json(std::string_view text, std::string_view name);

}  // namespace freemessage::detail

/// Stores the listed members of a struct as a JSON object.
#define FM_JSON_FIELDS(Type, ...)                                              \
  inline void to_json(Json& nlohmann_json_j, const Type& nlohmann_json_t) {    \
    NLOHMANN_JSON_EXPAND(NLOHMANN_JSON_PASTE(NLOHMANN_JSON_TO, __VA_ARGS__))   \
  }                                                                            \
  inline void from_json(const Json& nlohmann_json_j, Type& nlohmann_json_t) {  \
    NLOHMANN_JSON_EXPAND(NLOHMANN_JSON_PASTE(NLOHMANN_JSON_FROM, __VA_ARGS__)) \
  }

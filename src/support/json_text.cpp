// JSON as text. This is the only file that uses nlohmann/json.
#include <nlohmann/json.hpp>

#include "support/json.hpp"
#include "support/limits.hpp"

namespace freemessage::detail {
namespace {

using TextJson = nlohmann::ordered_json;

Json from_library(const TextJson& value) {
  if (value.is_boolean()) return value.get<bool>();
  if (value.is_number_unsigned()) return value.get<std::uint64_t>();
  if (value.is_number_integer()) return value.get<std::int64_t>();
  if (value.is_number_float()) return value.get<double>();
  if (value.is_string()) return value.get_ref<const std::string&>();
  if (value.is_null()) return {};
  Json container = value.is_array() ? Json::array() : Json::object();
  for (auto item = value.begin(); item != value.end(); ++item) {
    if (value.is_array())
      container.push_back(from_library(*item));
    else
      container[item.key()] = from_library(*item);
  }
  return container;
}

TextJson to_library(const Json& value) {
  switch (value.kind()) {
    case Json::Kind::null: return nullptr;
    case Json::Kind::flag: return value.flag();
    case Json::Kind::natural: return static_cast<std::uint64_t>(value.integer());
    case Json::Kind::negative: return static_cast<std::int64_t>(value.integer());
    case Json::Kind::real: return value.number();
    case Json::Kind::text: return value.text();
    default: break;
  }
  TextJson container(value.is_array() ? TextJson::value_t::array : TextJson::value_t::object);
  if (value.is_array()) {
    for (const Json& item : value) container.push_back(to_library(item));
  } else {
    for (const auto& [key, item] : value.items()) container[key] = to_library(item);
  }
  return container;
}

/// The parser's own callback could do this, but takes quadratic time on long arrays of objects.
void refuse_deep_nesting(std::string_view text, std::string_view name) {
  int depth = 0;
  bool quoted = false;
  for (size_t i = 0; i < text.size(); ++i) {
    if (quoted && text[i] == '\\')
      ++i;
    else if (text[i] == '"')
      quoted = !quoted;
    else if (!quoted && (text[i] == '[' || text[i] == '{'))
      ++depth;
    else if (!quoted && (text[i] == ']' || text[i] == '}'))
      --depth;
    if (depth > limits::kNesting)
      reject("{}: values nest more than {} deep", name, limits::kNesting);
  }
}

}  // namespace

std::string dump(const Json& value, int indent) {
  return to_library(value).dump(indent, ' ', false, TextJson::error_handler_t::replace);
}

Json parse_json(std::string_view text, std::string_view name) {
  refuse_deep_nesting(text, name);
  try {
    return from_library(TextJson::parse(text));
  } catch (const TextJson::exception& error) {
    reject("{}: {}", name, error.what());
  }
}

}  // namespace freemessage::detail

#include "support/json.hpp"

#include "support/limits.hpp"

namespace freemessage::detail {

Json from_number(double value) {
  if (std::isnan(value)) return nullptr;
  if (std::isinf(value)) return value > 0 ? "inf" : "-inf";
  return value;
}

bool is_number(const Json& value) { return value.is_number() || value == "inf" || value == "-inf"; }

double to_number(const Json& value) {
  if (value.is_number()) return value.get<double>();
  if (!is_number(value)) return kNaN;
  return value == "inf" ? kInfinity : -kInfinity;
}

std::string dump(const Json& value, int indent) {
  return value.dump(indent, ' ', false, Json::error_handler_t::replace);
}

std::string display(const Json& value) {
  if (value.is_string()) return value.get<std::string>();
  return value.is_number_float() ? fmt::format("{}", value.get<double>()) : dump(value);
}

Json parse_json(std::string_view text, std::string_view name) {
  try {
    // The parser's own callback could do this, but takes quadratic time on long arrays of objects.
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
    return Json::parse(text);
  } catch (const Json::exception& error) {
    reject("{}: {}", name, error.what());
  }
}

}  // namespace freemessage::detail

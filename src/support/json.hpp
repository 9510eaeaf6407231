// The values of studies, summaries and checkpoint headers.
//
// nlohmann/json parses and prints them, in json_text.cpp alone. Its own value type is not used
// elsewhere, because each file that touches it takes several times as long to compile.
#pragma once

#include <initializer_list>

#include "support/common.hpp"

namespace freemessage::detail {

/// Null, a flag, a number, text, a list, or an object that keeps its keys in order. A member that
/// meets the wrong kind of value throws JsonError.
class Json {
 public:
  enum class Kind : char { null, flag, natural, negative, real, text, list, object };
  struct Item {
    const std::string& key;
    const Json& value;
  };

  // NOLINTBEGIN(google-explicit-constructor): values are written as literals
  Json() noexcept;
  Json(std::nullptr_t) noexcept;
  Json(bool flag) noexcept;
  Json(double number) noexcept;
  template <std::integral Integer>
  Json(Integer number) noexcept
      : Json(std::cmp_less(number, 0) ? Kind::negative : Kind::natural, static_cast<u64>(number)) {}
  Json(const char* text);
  Json(std::string_view text);
  Json(const std::string& text);
  /// An object if each item is a pair that starts with text, and otherwise a list.
  Json(std::initializer_list<Json> items);
  template <class Value>
  Json(const std::vector<Value>& values) : Json(array()) {
    for (const Value& value : values) push_back(value);
  }
  template <class Value>
  Json(const std::map<std::string, Value>& values) : Json(object()) {
    for (const auto& [key, value] : values) (*this)[key] = value;
  }
  /// A struct with FM_JSON_FIELDS.
  template <class Record>
  requires requires(const Record& record) { record.to_json_object(); }
  Json(const Record& record) : Json(record.to_json_object()) {}
  // NOLINTEND(google-explicit-constructor)

  Json(const Json& other);
  Json(Json&& other) noexcept;
  Json& operator=(Json other) noexcept;
  ~Json();

  static Json array(std::initializer_list<Json> items = {});
  static Json object();

  [[nodiscard]] Kind kind() const { return kind_; }
  [[nodiscard]] const char* type_name() const;
  [[nodiscard]] bool is_null() const { return kind_ == Kind::null; }
  [[nodiscard]] bool is_boolean() const { return kind_ == Kind::flag; }
  [[nodiscard]] bool is_number_integer() const {
    return kind_ == Kind::natural || kind_ == Kind::negative;
  }
  [[nodiscard]] bool is_number_float() const { return kind_ == Kind::real; }
  [[nodiscard]] bool is_number() const { return is_number_integer() || is_number_float(); }
  [[nodiscard]] bool is_string() const { return kind_ == Kind::text; }
  [[nodiscard]] bool is_array() const { return kind_ == Kind::list; }
  [[nodiscard]] bool is_object() const { return kind_ == Kind::object; }

  [[nodiscard]] bool flag() const;
  [[nodiscard]] double number() const;
  /// A whole number; a negative one wraps around.
  [[nodiscard]] u64 integer() const;
  [[nodiscard]] const std::string& text() const;

  /// The values of a list or an object. Null has none, and anything else is its own one value.
  [[nodiscard]] const Json* begin() const;
  [[nodiscard]] const Json* end() const;
  [[nodiscard]] size_t size() const;
  [[nodiscard]] bool empty() const { return size() == 0; }
  const Json& operator[](size_t index) const;
  /// Null becomes a list.
  void push_back(Json value);

  [[nodiscard]] std::vector<Item> items() const;
  [[nodiscard]] bool contains(std::string_view key) const;
  const Json& operator[](std::string_view key) const;
  /// Adds the key if need be. Null becomes an object.
  Json& operator[](std::string_view key);
  /// The key's value, or null.
  [[nodiscard]] const Json& find(std::string_view key) const;
  void update(const Json& other);
  void erase(std::string_view key);

  /// Numbers compare by value, whatever their kind.
  bool operator==(const Json& other) const;

 private:
  struct Body;
  Json(Kind kind, u64 bits) noexcept;
  void require(bool fits, const char* wanted) const;

  Kind kind_;
  u64 bits_;              // of a flag or a number
  Body* body_ = nullptr;  // owned, for text, a list or an object
};

class JsonError : public InputError {
 public:
  using InputError::InputError;
};

// read_json(json, out) is the reverse of the constructors.
void read_json(const Json& json, Json& out);
void read_json(const Json& json, bool& out);
void read_json(const Json& json, double& out);
void read_json(const Json& json, std::string& out);
void read_json(const Json& json, std::map<std::string, std::string>& out);
template <std::integral Integer>
void read_json(const Json& json, Integer& out) {
  out = static_cast<Integer>(json.integer());
}
template <class Record>
requires requires(Record& record, const Json& json) { record.from_json_object(json); }
void read_json(const Json& json, Record& out) { out.from_json_object(json); }
template <class Value>
void read_json(const Json& json, std::vector<Value>& out) {
  out.resize(json.size());
  for (size_t i = 0; i < out.size(); ++i) read_json(json[i], out[i]);
}

/// The next of the names that FM_JSON_FIELDS lists.
std::string_view take_field_name(std::string_view& names);

template <class... Members>
Json fields_to_json(std::string_view names, const Members&... members) {
  Json json = Json::object();
  ((json[take_field_name(names)] = Json(members)), ...);
  return json;
}

/// A member that the object lacks keeps its value, so that a field can be added to a stored format.
template <class... Members>
void fields_from_json(const Json& json, std::string_view names, Members&... members) {
  const auto read = [&](std::string_view name, auto& member) {
    if (json.contains(name)) read_json(json[name], member);
  };
  (read(take_field_name(names), members), ...);
}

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

/// Inside a struct: stores the listed members as a JSON object, under their own names.
#define FM_JSON_FIELDS(...) FM_JSON_FIELDS_AS(#__VA_ARGS__, __VA_ARGS__)

/// The same under other names, where a member has been renamed since a release stored it.
#define FM_JSON_FIELDS_AS(names, ...)                                                      \
  [[nodiscard]] Json to_json_object() const { return fields_to_json(names, __VA_ARGS__); } \
  void from_json_object(const Json& json) { fields_from_json(json, names, __VA_ARGS__); }

#include "support/json.hpp"

#include <bit>

#include "support/text.hpp"

namespace freemessage::detail {

struct Json::Body {
  std::string text;
  std::vector<std::string> keys;  // of an object, one for each value
  std::vector<Json> values;
};

Json::Json(Kind kind, u64 bits) noexcept : kind_(kind), bits_(bits) {}
Json::Json() noexcept : Json(Kind::null, 0) {}
Json::Json(std::nullptr_t) noexcept : Json() {}
Json::Json(bool flag) noexcept : Json(Kind::flag, flag ? 1 : 0) {}
Json::Json(double number) noexcept : Json(Kind::real, std::bit_cast<u64>(number)) {}
Json::Json(const char* text) : Json(std::string_view(text)) {}
Json::Json(const std::string& text) : Json(std::string_view(text)) {}
Json::Json(std::string_view text)
    : kind_(Kind::text), bits_(0), body_(new Body{std::string(text), {}, {}}) {}

Json::Json(std::initializer_list<Json> items) : Json() {
  const bool pairs = std::all_of(items.begin(), items.end(), [](const Json& item) {
    return item.is_array() && item.size() == 2 && item[0].is_string();
  });
  *this = pairs ? object() : array(items);
  if (!pairs) return;
  for (const Json& item : items) (*this)[item[0].text()] = item[1];
}

Json::Json(const Json& other)
    : kind_(other.kind_),
      bits_(other.bits_),
      body_(other.body_ == nullptr ? nullptr : new Body(*other.body_)) {}
Json::Json(Json&& other) noexcept
    : kind_(std::exchange(other.kind_, Kind::null)),
      bits_(other.bits_),
      body_(std::exchange(other.body_, nullptr)) {}
Json::~Json() { delete body_; }

Json& Json::operator=(Json other) noexcept {
  std::swap(kind_, other.kind_);
  std::swap(bits_, other.bits_);
  std::swap(body_, other.body_);
  return *this;
}

Json Json::array(std::initializer_list<Json> items) {
  Json list(Kind::list, 0);
  list.body_ = new Body{{}, {}, std::vector<Json>(items.begin(), items.end())};
  return list;
}

Json Json::object() {
  Json object = array();
  object.kind_ = Kind::object;
  return object;
}

const char* Json::type_name() const {
  constexpr const char* kNames[] = {"null",   "boolean", "number", "number",
                                    "number", "string",  "array",  "object"};
  return kNames[static_cast<int>(kind_)];
}

void Json::require(bool fits, const char* wanted) const {
  if (!fits) throw JsonError(fmt::format("expected {}, but found {}", wanted, type_name()));
}

bool Json::flag() const {
  require(is_boolean(), "true or false");
  return bits_ != 0;
}

double Json::number() const {
  require(is_number(), "a number");
  if (kind_ == Kind::real) return std::bit_cast<double>(bits_);
  return kind_ == Kind::natural ? static_cast<double>(bits_)
                                : static_cast<double>(static_cast<i64>(bits_));
}

u64 Json::integer() const {
  if (is_number_integer()) return bits_;
  require(std::abs(number()) < 0x1p63, "a whole number");
  return static_cast<u64>(static_cast<i64>(number()));
}

const std::string& Json::text() const {
  require(is_string(), "text");
  return body_->text;
}

const Json* Json::begin() const { return kind_ >= Kind::list ? body_->values.data() : this; }
const Json* Json::end() const { return begin() + size(); }
size_t Json::size() const { return kind_ >= Kind::list ? body_->values.size() : is_null() ? 0 : 1; }

const Json& Json::operator[](size_t index) const {
  require(is_array() && index < size(), "a longer list");
  return body_->values[index];
}

void Json::push_back(Json value) {
  if (is_null()) *this = array();
  require(is_array(), "a list");
  body_->values.push_back(std::move(value));
}

std::vector<Json::Item> Json::items() const {
  require(is_object() || is_null(), "an object");
  std::vector<Item> items;
  for (size_t i = 0; i < size(); ++i) items.push_back({body_->keys[i], body_->values[i]});
  return items;
}

bool Json::contains(std::string_view key) const {
  return is_object() && detail::contains(body_->keys, key);
}

const Json& Json::find(std::string_view key) const {
  static const Json nothing;
  for (size_t i = 0; is_object() && i < size(); ++i) {
    if (body_->keys[i] == key) return body_->values[i];
  }
  return nothing;
}

const Json& Json::operator[](std::string_view key) const {
  if (!contains(key)) throw JsonError(fmt::format("the key \"{}\" is missing", key));
  return find(key);
}

Json& Json::operator[](std::string_view key) {
  if (is_null()) *this = object();
  require(is_object(), "an object");
  const size_t place = intern(body_->keys, std::string(key));
  body_->values.resize(body_->keys.size());
  return body_->values[place];
}

void Json::update(const Json& other) {
  for (const auto& [key, value] : other.items()) (*this)[key] = value;
}

void Json::erase(std::string_view key) {
  if (!contains(key)) return;
  const auto place = std::find(body_->keys.begin(), body_->keys.end(), key);
  body_->values.erase(body_->values.begin() + (place - body_->keys.begin()));
  body_->keys.erase(place);
}

bool Json::operator==(const Json& other) const {
  if (is_number() && other.is_number() && (is_number_float() || other.is_number_float()))
    return number() == other.number();
  if (kind_ != other.kind_) return false;
  if (body_ == nullptr) return is_null() || bits_ == other.bits_;
  return body_->text == other.body_->text && body_->keys == other.body_->keys &&
         body_->values == other.body_->values;
}

void read_json(const Json& json, Json& out) { out = json; }
void read_json(const Json& json, bool& out) { out = json.flag(); }
void read_json(const Json& json, double& out) { out = json.number(); }
void read_json(const Json& json, std::string& out) { out = json.text(); }
void read_json(const Json& json, std::map<std::string, std::string>& out) {
  for (const auto& [key, value] : json.items()) out[key] = value.text();
}

std::string_view take_field_name(std::string_view& names) {
  const std::string_view name = names.substr(0, names.find(','));
  names.remove_prefix(std::min(names.size(), name.size() + 1));
  return trim(name);
}

Json from_number(double value) {
  if (std::isnan(value)) return nullptr;
  if (std::isinf(value)) return value > 0 ? "inf" : "-inf";
  return value;
}

bool is_number(const Json& value) {
  return value.is_number() ||
         (value.is_string() && (value.text() == "inf" || value.text() == "-inf"));
}

double to_number(const Json& value) {
  if (value.is_number()) return value.number();
  if (!is_number(value)) return kNaN;
  return value.text() == "inf" ? kInfinity : -kInfinity;
}

std::string display(const Json& value) {
  if (value.is_string()) return value.text();
  return value.is_number_float() ? fmt::format("{}", value.number()) : dump(value);
}

}  // namespace freemessage::detail

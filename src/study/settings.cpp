#include "study/settings.hpp"

#include "study/keys.hpp"

namespace freemessage::detail {

const Json* ConfigView::given(std::string_view key) const {
  for (size_t k = 0; k < sweep_.keys().size(); ++k) {
    if (sweep_.keys()[k] == key) return &sweep_.value(config_, k);
  }
  const auto found = document_.settings.find(key);
  return found == document_.settings.end() ? nullptr : &found->second.value;
}

bool ConfigView::ever_is(std::string_view key, const Json& value) const {
  for (size_t config = 0; config < (contains(sweep_.keys(), key) ? sweep_.size() : 1); ++config) {
    const Json* own = ConfigView(document_, sweep_, config).given(key);
    if ((own == nullptr ? require_key(key, "freemessage").fallback : *own) == value) return true;
  }
  return false;
}

std::vector<std::string> ConfigView::keys_under(std::string_view prefix) const {
  std::vector<std::string> keys;
  for (const std::string& key : sweep_.keys()) {
    if (key.starts_with(prefix)) keys.push_back(key);
  }
  for (auto entry = document_.settings.lower_bound(prefix);
       entry != document_.settings.end() && entry->first.starts_with(prefix); ++entry)
    keys.push_back(entry->first);
  return keys;
}

std::string ConfigView::where(std::string_view key) const {
  for (size_t k = 0; k < sweep_.keys().size(); ++k) {
    if (sweep_.keys()[k] == key) return sweep_.where(k);
  }
  const auto found = document_.settings.find(key);
  return found == document_.settings.end() ? document_.name : found->second.where;
}

const Json& ConfigView::get(std::string_view key, const Json& fallback) {
  static const Json nothing;
  const Json* value = given(key);
  if (value == nullptr)
    value = fallback.is_null() ? &require_key(key, "freemessage").fallback : &fallback;
  return value->is_null() ? nothing
                          : read_.insert_or_assign(std::string(key), *value).first->second;
}

std::string ConfigView::text(std::string_view key, const Json& fallback) {
  const Json& value = get(key, fallback);
  return value.is_null() ? "" : value.text();
}

std::vector<std::string> ConfigView::names(std::string_view key) {
  std::vector<std::string> names;
  read_json(get(key), names);
  return names;
}

std::vector<double> ConfigView::numbers(std::string_view key, int dimension, double fallback) {
  const Json& value = get(key, from_number(fallback));
  std::vector<double> numbers;
  for (const Json& item : value) numbers.push_back(to_number(item));
  if (!value.is_array()) numbers.resize(dimension, to_number(value));
  if (std::cmp_not_equal(numbers.size(), dimension)) {
    refuse(key, fmt::format("has {} numbers, but the problem's dimension is {}", numbers.size(),
                            dimension));
  }
  return numbers;
}

void ConfigView::refuse(std::string_view key, std::string_view complaint) const {
  reject("{}: {} {}", where(key), key, complaint);
}

std::string ConfigView::signature(const std::function<bool(const std::string&)>& counts) const {
  std::string text;
  for (size_t k = 0; k < sweep_.keys().size(); ++k) {
    if (counts(sweep_.keys()[k])) text += dump(sweep_.value(config_, k)) + "\n";
  }
  return text;
}

}  // namespace freemessage::detail

#pragma once

#include "study/sweep.hpp"

namespace freemessage::detail {

/// One configuration's view of a study. It notes every value that the planner reads, so the
/// resolved study is exactly what was used, and a given key that nothing read can be reported.
class ConfigView {
 public:
  using Values = std::map<std::string, Json, std::less<>>;

  ConfigView(const Document& document, const Sweep& sweep, size_t config)
      : document_(document), sweep_(sweep), config_(config) {}

  /// The user's own value, or null.
  [[nodiscard]] const Json* given(std::string_view key) const;
  [[nodiscard]] bool has(std::string_view key) const { return given(key) != nullptr; }
  /// Whether the key has this value in any configuration of the study.
  [[nodiscard]] bool ever_is(std::string_view key, const Json& value) const;
  /// The keys with this prefix that the study gives or sweeps.
  [[nodiscard]] std::vector<std::string> keys_under(std::string_view prefix) const;
  [[nodiscard]] std::string where(std::string_view key) const;

  /// The user's value, else `fallback`, else the key's declared default, else null.
  const Json& get(std::string_view key, const Json& fallback = {});
  double number(std::string_view key, const Json& fallback = {}) {
    return to_number(get(key, fallback));
  }
  /// The same for a fallback that may be infinite.
  double number_or(std::string_view key, double fallback) {
    return number(key, from_number(fallback));
  }
  u64 integer(std::string_view key, const Json& fallback = {}) {
    return get(key, fallback).integer();
  }
  bool flag(std::string_view key) { return get(key) == true; }
  /// Empty when there is no value.
  std::string text(std::string_view key, const Json& fallback = {});
  std::vector<std::string> names(std::string_view key);
  /// One number for each coordinate; a single number stands for all. NaN is no fallback.
  std::vector<double> numbers(std::string_view key, int dimension, double fallback = kNaN);

  /// Throws InputError: "study.toml:12: KEY complaint".
  [[noreturn]] void refuse(std::string_view key, std::string_view complaint) const;
  template <class First, class... Rest>
  [[noreturn]] void refuse(std::string_view key,
                           fmt::format_string<const First&, const Rest&...> format,
                           const First& first, const Rest&... rest) const {
    refuse(key, fmt::vformat(format, fmt::make_format_args(first, rest...)));
  }

  /// The values of the swept keys that count, as text that tells configurations apart.
  [[nodiscard]] std::string signature(const std::function<bool(const std::string&)>& counts) const;

  [[nodiscard]] const Document& document() const { return document_; }
  [[nodiscard]] const Values& read() const { return read_; }
  void note_read(const Values& values) { read_.insert(values.begin(), values.end()); }

 private:
  const Document& document_;
  const Sweep& sweep_;
  size_t config_;
  Values read_;
};

}  // namespace freemessage::detail

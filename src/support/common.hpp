// What nearly every host file needs.
#pragma once

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <concepts>
#include <filesystem>
#include <functional>
#include <limits>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "freemessage/detail/base.hpp"
#include "freemessage/error.hpp"

namespace freemessage::detail {

namespace fs = std::filesystem;
using std::size_t;
__extension__ using u128 = unsigned __int128;

constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
constexpr double kInfinity = std::numeric_limits<double>::infinity();

[[noreturn]] void throw_input_error(fmt::string_view format, fmt::format_args args);
[[noreturn]] void throw_run_error(fmt::string_view format, fmt::format_args args);

/// Throws InputError.
template <class... Args>
[[noreturn]] void reject(fmt::format_string<Args...> format, Args&&... args) {
  throw_input_error(format, fmt::make_format_args(args...));
}

/// Throws RunError.
template <class... Args>
[[noreturn]] void fail(fmt::format_string<Args...> format, Args&&... args) {
  throw_run_error(format, fmt::make_format_args(args...));
}

template <class Range, class Item>
bool contains(const Range& range, const Item& item) {
  return std::find(std::begin(range), std::end(range), item) != std::end(range);
}

/// Adds `item` unless it is there already, and returns its position.
template <class Item>
size_t intern(std::vector<Item>& items, const Item& item) {
  const auto position =
      static_cast<size_t>(std::find(items.begin(), items.end(), item) - items.begin());
  if (position == items.size()) items.push_back(item);
  return position;
}

}  // namespace freemessage::detail

#include "data/number.hpp"

#include <charconv>

#include "support/text.hpp"

namespace freemessage::detail {
namespace {

using Marks = std::initializer_list<std::string_view>;

bool is_digit(char c) { return c >= '0' && c <= '9'; }

std::optional<double> parse_plain(std::string_view text) {
  double value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size() || !std::isfinite(value))
    return std::nullopt;
  return value;
}

bool take_prefix(std::string_view& text, Marks marks) {
  for (const std::string_view mark : marks) {
    if (text.starts_with(mark[0]) && text.starts_with(mark))
      return text.remove_prefix(mark.size()), true;
  }
  return false;
}

bool take_suffix(std::string_view& text, Marks marks) {
  for (const std::string_view mark : marks) {
    if (text.ends_with(mark.back()) && text.ends_with(mark))
      return text.remove_suffix(mark.size()), true;
  }
  return false;
}

std::string_view take_digits(std::string_view& text) {
  const auto count =
      static_cast<size_t>(std::find_if_not(text.begin(), text.end(), is_digit) - text.begin());
  const std::string_view digits = text.substr(0, count);
  text.remove_prefix(count);
  return digits;
}

/// The whole part, without its separators. Groups have three digits; Indian ones, but the last,
/// two.
bool take_whole_part(std::string_view& text, char decimal, std::string& out) {
  const std::string_view head = take_digits(text);
  out += head;
  size_t last_group = 3;
  // The single bytes are Windows-1252.
  while (take_prefix(text, {decimal == '.' ? "," : ".", " ", "'", "_", "\u00A0", "\u202F", "\u2009",
                            "\u2019", "\xA0", "\x92"})) {
    const std::string_view group = take_digits(text);
    last_group = group.size();
    if (head.empty() || head.size() > 3 || head[0] == '0' || last_group < 2 || last_group > 3)
      return false;
    out += group;
  }
  return last_group == 3;
}

std::optional<double> parse_dressed(std::string_view text, char decimal) {
  const Marks currency = {"$", "€", "£", "¥", "₹", "\x80", "\xA3", "\xA5"};
  const Marks minus = {"-", "\u2212", "\u2013", "\x96"};
  if (text.starts_with("=\"") && text.size() > 3 && text.ends_with('"'))
    text = text.substr(2, text.size() - 3);
  take_prefix(text, {"'"});  // a spreadsheet's "keep as text"
  bool negative = text.starts_with('(') && take_suffix(text, {")"}) && take_prefix(text, {"("});
  if (!negative && !take_prefix(text, {"+"})) negative = take_prefix(text, minus);
  const bool percent = take_suffix(text, {"%"});
  if (!percent && !take_prefix(text, currency)) take_suffix(text, currency);
  take_suffix(text, {"\u202F", "\u00A0", "\xA0"});
  text = trim(text);
  if (!negative) negative = take_prefix(text, minus) || take_suffix(text, {"-"});

  std::string plain = negative ? "-" : "";
  if (!take_whole_part(text, decimal, plain)) return std::nullopt;
  if (text.starts_with(decimal)) {
    text.remove_prefix(1);
    if (text.empty() && decimal == ',') return std::nullopt;
    (plain += '.') += take_digits(text);
  }
  if (!text.empty() && text[0] != 'e' && text[0] != 'E') return std::nullopt;
  // Moving the exponent gives 1.1% the very bits of 0.011, which dividing by 100 does not.
  if (text.empty()) return parse_plain(percent ? plain + "e-2" : plain);
  const auto value = parse_plain(plain += text);
  return value && percent ? *value / 100 : value;
}

}  // namespace

std::optional<double> parse_number(std::string_view cell, char decimal) {
  if (cell.empty() || cell.size() > 400) return std::nullopt;
  // Names and dates fill most of a long table, so they leave early.
  const bool is_name = (cell[0] | 0x20) >= 'a' && (cell[0] | 0x20) <= 'z';
  if (is_name || (cell.size() > 5 && cell[4] == '-' && is_digit(cell[3]) && is_digit(cell[5])))
    return std::nullopt;
  if (decimal == '.' || cell.find('.') == std::string_view::npos) {
    if (const auto value = parse_plain(cell)) return value;
  }
  return parse_dressed(cell, decimal);
}

bool looks_numeric(std::string_view cell) {
  return parse_number(cell, '.') || parse_number(cell, ',');
}

bool is_missing(std::string_view cell) {
  static const std::set<std::string, std::less<>> spellings = {
      "", "na", "n/a", "#n/a", "nan", "null", "none", "nd", "-", "--", "?", "."};
  return cell.size() <= 4 && spellings.contains(fold_case(cell));
}

void DecimalEvidence::observe(std::string_view cell, char decimal, bool read, u64 line) {
  const auto* mark =
      std::find_if(cell.begin(), cell.end(), [](char c) { return c == '.' || c == ','; });
  if (mark == cell.end()) return;
  // Only a mark with three digits after it can be a thousands separator.
  const auto digits = std::find_if_not(mark + 1, cell.end(), is_digit) - (mark + 1);
  const bool other = (!read || digits == 3) && parse_number(cell, decimal == '.' ? ',' : '.');
  if (read != other) {
    ++(read == (decimal == '.') ? point : comma);
  } else if (read && ambiguous.empty()) {
    ambiguous = cell;
    ambiguous_line = line;
  }
}

}  // namespace freemessage::detail

// The algorithm of Unicode Standard Annex 15. Its tables are built in, and not a library's, so that
// a study reads the same columns in every build.
#include "support/unicode.hpp"

#include <bit>

namespace freemessage::detail {
namespace {

/// A character and the two that it splits into; or a range of characters and its combining class.
struct CodeRow {
  char32_t code, first, second;
};
#include "support/unicode_tables.inc"

// Hangul's syllables are numbered by their leading consonant, their vowel and their trailing one.
constexpr char32_t kSyllable = 0xAC00, kLead = 0x1100, kVowel = 0x1161, kTrail = 0x11A7;
constexpr char32_t kLeads = 19, kVowels = 21, kTrails = 28;

char32_t class_of(char32_t code) {
  const CodeRow* range = std::ranges::lower_bound(kClasses, code, {}, &CodeRow::first);
  return range != std::end(kClasses) && range->code <= code ? range->second : 0;
}

const CodeRow* row_of(std::span<const CodeRow> table, char32_t code) {
  const auto found = std::ranges::lower_bound(table, code, {}, &CodeRow::code);
  return found != table.end() && found->code == code ? &*found : nullptr;
}

std::u32string split_up(std::u32string text) {
  for (size_t at = 0; at < text.size();) {
    const CodeRow* row = row_of(kComposites, text[at]);
    if (row == nullptr) row = row_of(kNeverComposed, text[at]);
    if (row == nullptr)
      ++at;
    else
      text.replace(at, 1, std::u32string{row->first, row->second}, 0, row->second == 0 ? 1 : 2);
  }
  const auto is_mark = [](char32_t code) { return class_of(code) != 0; };
  for (auto first = text.begin(); first != text.end();) {
    const auto last = std::find_if_not(first, text.end(), is_mark);
    std::ranges::stable_sort(first, last, {}, class_of);
    first = std::find_if(last, text.end(), is_mark);
  }
  return text;
}

/// 0 if the two make no character.
char32_t joined(char32_t first, char32_t second) {
  if (first - kLead < kLeads && second - kVowel < kVowels)
    return kSyllable + ((first - kLead) * kVowels + second - kVowel) * kTrails;
  if (first - kSyllable < kLeads * kVowels * kTrails && (first - kSyllable) % kTrails == 0 &&
      second - kTrail - 1 < kTrails - 1)
    return first + second - kTrail;
  static const auto by_parts = [] {
    std::map<std::pair<char32_t, char32_t>, char32_t> all;
    for (const CodeRow& row : kComposites) all[{row.first, row.second}] = row.code;
    return all;
  }();
  const auto found = by_parts.find({first, second});
  return found == by_parts.end() ? 0 : found->second;
}

std::optional<std::u32string> decoded(std::string_view text) {
  std::u32string codes;
  for (size_t at = 0; at < text.size();) {
    const auto lead = static_cast<unsigned char>(text[at++]);
    const int length = std::countl_one(lead);
    if (length == 1 || length > 4) return {};
    char32_t code = lead & 0x7FU >> length;
    for (int n = 1; n < length; ++n) {
      if (at == text.size() || (text[at] & 0xC0) != 0x80) return {};
      code = code << 6 | (text[at++] & 0x3F);
    }
    codes += code;
  }
  return codes;
}

void append(std::string& text, char32_t code) {
  const int later = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
  text += static_cast<char>((later == 0 ? 0 : 0xFF80U >> later) | code >> 6 * later);
  for (int n = later; n-- > 0;) text += static_cast<char>(0x80 | (code >> 6 * n & 0x3F));
}

}  // namespace

std::string composed(std::string text) {
  constexpr unsigned char kLeadOfFirstMark = 0xCC;  // of U+0300; nothing before it ever changes
  if (std::ranges::all_of(text, [](unsigned char byte) { return byte < kLeadOfFirstMark; }))
    return text;
  const std::optional<std::u32string> codes = decoded(text);
  if (!codes) return text;
  std::u32string out;
  size_t base = std::u32string::npos;
  for (const char32_t code : split_up(*codes)) {
    const bool reaches_base = base != std::u32string::npos &&
                              (base + 1 == out.size() || class_of(out.back()) < class_of(code));
    if (const char32_t both = reaches_base ? joined(out[base], code) : 0; both != 0) {
      out[base] = both;
      continue;
    }
    if (class_of(code) == 0) base = out.size();
    out += code;
  }
  text.clear();
  for (const char32_t code : out) append(text, code);
  return text;
}

}  // namespace freemessage::detail

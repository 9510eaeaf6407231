#include "plan/layout.hpp"

#include <charconv>

#include "support/limits.hpp"
#include "support/text.hpp"

namespace freemessage::detail {

ArrayLayout read_layout(ConfigView& view) {
  constexpr const char* kKey = "problem.layout";
  ArrayLayout layout;
  if (!view.has(kKey)) return layout;
  std::set<std::string> seen;
  for (const std::string& entry : view.names(kKey)) {
    const size_t bracket = entry.ends_with(']') ? entry.rfind('[') : std::string::npos;
    std::vector<std::string> own{entry.substr(0, bracket)}, lengths;
    if (own[0].empty() || !seen.insert(own[0]).second)
      view.refuse(kKey, "must give each array a name of its own, but has \"{}\"", entry);
    if (bracket != std::string::npos)
      lengths = split(entry.substr(bracket + 1, entry.size() - bracket - 2), ',');
    u64 size = 1;
    for (const std::string& text : lengths) {
      u64 length = 0;
      const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), length);
      if (error != std::errc() || end != text.data() + text.size() || length == 0)
        view.refuse(kKey, "has \"{}\", but an array is written like \"w[3,20]\"", entry);
      if (length > limits::kDimension || layout.size + (size *= length) > limits::kDimension)
        view.refuse(kKey, "has more numbers than the limit of {}", limits::kDimension);
      if (layout.size + size > limits::kNamedCoordinates) continue;
      std::vector<std::string> longer;
      for (const std::string& stem : own) {
        for (u64 i = 0; i < length; ++i) longer.push_back(fmt::format("{}[{}]", stem, i));
      }
      own = std::move(longer);
    }
    std::ranges::move(own, std::back_inserter(layout.names));
    layout.size += size;
  }
  return layout;
}

}  // namespace freemessage::detail

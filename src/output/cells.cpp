#include "output/cells.hpp"

namespace freemessage::detail {

SharedColumns::SharedColumns(const Manifest& manifest, u32 ConfigManifest::*kind,
                             const NamesOf& names_of)
    : manifest_(&manifest), kind_(kind), places_(manifest.configs.size()) {
  std::map<std::string, size_t> known;
  for (size_t config = 0; config < manifest.configs.size(); ++config) {
    std::vector<size_t>& own = places_[manifest.configs[config].*kind];
    if (!own.empty()) continue;
    for (const std::string& name : names_of(config)) {
      const auto [entry, fresh] = known.try_emplace(name, names_.size());
      if (fresh) names_.push_back(name);
      own.push_back(entry->second);
    }
  }
}

ResultColumns::ResultColumns(const Manifest& manifest)
    : manifest_(&manifest),
      coordinates_(manifest, &ConfigManifest::problem,
                   [&](size_t config) { return manifest.names(config); }),
      outputs_(manifest, &ConfigManifest::objective, [&](size_t config) {
        std::vector<std::string> names{"cost"};
        for (const std::string& name : manifest.configs[config].outputs)
          names.push_back("output." + name);
        return names;
      }) {}

const std::string* ResultColumns::choice_in(size_t config, size_t column, double value) const {
  const std::vector<size_t>& places = coordinates_.places(config);
  for (const Variable& each : manifest_->variables(config)) {
    if (each.at < places.size() && places[each.at] == column)
      return choice_at(manifest_->variables(config), each.at, value);
  }
  return nullptr;
}

std::span<const double> ResultColumns::spread(const SharedColumns& columns, size_t config,
                                              std::span<const double> numbers) {
  spread_.assign(columns.names().size(), kNaN);
  const std::vector<size_t>& places = columns.places(config);
  for (size_t i = 0; i < std::min(places.size(), numbers.size()); ++i)
    spread_[places[i]] = numbers[i];
  return spread_;
}

void CsvText::text(std::string value) {
  if (value.find_first_of("=+-@\t\r") == 0) value.insert(0, "'");
  if (value.find_first_of(",;\"\r\n\t") == std::string::npos) return verbatim(value);
  std::string quoted = "\"";
  for (const char c : value) quoted.append(c == '"' ? 2 : 1, c);
  verbatim(quoted + '"');
}

void ColumnCells::text(std::string value) {
  if (has_header_) return add(std::move(value));
  columns_.push_back({std::move(value), {}});
}

void ColumnCells::setting(const Json& value, const std::string& shown) {
  auto& cells = columns_[next_].cells;
  const auto* numbers = std::get_if<std::vector<double>>(&cells);
  if (numbers != nullptr && is_number(value)) return number(to_number(value));
  if (numbers != nullptr) {  // a column of both kinds is text
    std::vector<std::string> texts;
    for (const double earlier : *numbers) texts.push_back(fmt::format("{}", earlier));
    cells = std::move(texts);
  }
  text(shown);
}

}  // namespace freemessage::detail

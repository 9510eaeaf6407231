#include "study/document.hpp"

#include "study/keys.hpp"
#include "study/sweep.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

using Visitor = std::function<void(const std::string& key, const Json& value)>;

bool is_section(const std::string& name) {
  return std::any_of(all_keys().begin(), all_keys().end(),
                     [&](const KeySpec& key) { return key.name.starts_with(name + "."); });
}

/// Visits the leaves of nested tables by their dotted keys. A table that is a key's own value, such
/// as a sweep's range, is a leaf.
void flatten(const Json& table, const std::string& prefix, const Visitor& visit) {
  for (const auto& [name, value] : table.items()) {
    if (value.is_object() &&
        (value.empty() ? is_section(prefix + name) : find_key(prefix + name) == nullptr))
      flatten(value, prefix + name + ".", visit);
    else
      visit(prefix + name, value);
  }
}

u64 whole_number(const Json& value, const std::string& what, const std::string& where) {
  if (!value.is_number_integer() || to_number(value) < 0)
    reject("{}: {} must be a whole number, but is {}", where, what, dump(value));
  return value.integer();
}

Axis read_block(const std::string& kind, const Json& table, const Locator& locate) {
  const std::string prefix = "sweep." + kind;
  Axis axis{kind, {}, 0, 0, locate(prefix)};
  if (!table.is_object()) reject("{}: {} must be a table of keys", axis.where, prefix);
  const bool sampled = kind != "paired";
  flatten(table, "", [&](const std::string& key, const Json& value) {
    const std::string where = locate(prefix + "." + key);
    if (sampled && key == "count")
      axis.count = whole_number(value, prefix + ".count", where);
    else if (sampled && key == "seed")
      axis.seed = whole_number(value, prefix + ".seed", where);
    else
      axis.keys.emplace_back(key, Given{value, where});
  });
  if (axis.keys.empty()) reject("{}: {} names no key", axis.where, prefix);
  if (sampled && axis.count == 0) reject("{}: {} needs a count of at least 1", axis.where, prefix);
  return axis;
}

std::vector<Axis> read_sweep(const Json& sweep, const Locator& locate) {
  if (!sweep.is_object()) reject("{}: sweep must be a table of keys", locate("sweep"));
  std::vector<Axis> axes;
  for (const auto& [name, value] : sweep.items()) {
    if (name == "paired" || name == "random" || name == "latin") {
      for (const Json& block : value.is_array() ? value : Json::array({value}))
        axes.push_back(read_block(name, block, locate));
      continue;
    }
    flatten(Json{{name, value}}, "", [&](const std::string& key, const Json& values) {
      const std::string where = locate("sweep." + key);
      axes.push_back({"grid", {{key, {values, where}}}, 0, 0, where});
    });
  }
  return axes;
}

/// Gives the keys of the n-th [[constraint]] or [[variable]] its name, or else n.
void name_tables(
    const std::string& section, const Json& list, const Locator& locate,
    const std::function<void(const std::string&, const Json&, const std::string&)>& take) {
  const bool is_variable = section == "variable";
  for (size_t n = 0; n < list.size(); ++n) {
    const std::string written = fmt::format("{}.{}", section, n);
    const bool has_name = list[n].contains("name");
    if (is_variable ? !has_name : !list[n].is_object() || list[n].size() == (has_name ? 1 : 0))
      reject("{}: {} {} must be a table with {}", locate(section), section, n,
             is_variable ? "a name" : "its weights or its output, and a bound");
    if (has_name && display(list[n]["name"]).empty())
      reject("{}: the name of {} {} is empty", locate(written + ".name"), section, n);
    const std::string name = has_name ? section + "." + display(list[n]["name"]) : written;
    if (list[n].size() == 1 && is_variable) take(name + ".log", false, locate(written));
    for (const auto& [key, value] : list[n].items()) {
      if (key != "name")
        take(fmt::format("{}.{}", name, key), value, locate(fmt::format("{}.{}", written, key)));
    }
  }
}

std::string key_for(const std::string& key, const Json& value) {
  const bool is_path = value.is_string() && std::isnan(to_number(value));
  return key == "solver.start" && is_path ? "earlier.directory" : key;
}

}  // namespace

void Document::absorb(const Json& tables, const Locator& locate) {
  if (!tables.is_object())
    reject("{}: a study is a table of keys, but this is {}", name, tables.type_name());
  constexpr std::string_view kSweep = "sweep.";
  std::vector<std::string> variables;
  const auto take = [&](const std::string& given, const Json& value, const std::string& where) {
    const std::string key = key_for(given, value);
    if (settings.contains(key)) reject("{}: {} is given twice", where, key);
    settings[key] = {checked_value(key, value, where), where};
    if (key.starts_with(kVariablePrefix)) intern(variables, variable_of(key));
  };
  for (const auto& [section, content] : tables.items()) {
    if (section == "sweep" || section.starts_with(kSweep)) {
      const Json sweep =
          section == "sweep" ? content : Json{{section.substr(kSweep.size()), content}};
      for (Axis& axis : read_sweep(sweep, locate)) axes.push_back(std::move(axis));
      continue;
    }
    if ((section == "constraint" || section == "variable") && content.is_array()) {
      name_tables(section, content, locate, take);
      continue;
    }
    flatten(Json{{section, content}}, "",
            [&](const std::string& key, const Json& value) { take(key, value, locate(key)); });
  }
  if (!variables.empty() && !settings.contains("problem.layout") &&
      !settings.contains("problem.names") && !settings.contains("problem.data"))
    take("problem.layout", variables, locate("variable"));
  check_sweep(axes);
}

void Document::forget(const std::string& key) {
  std::vector<std::string> keys{key};
  for (const char* rivals :
       {"run.steps run.evaluations run.calls", "problem.cost problem.source problem.command",
        "problem.sigma problem.parameters.sigma", "solver.update solver.update_source",
        "solver.start earlier.directory"}) {
    if (contains(split(rivals, ' '), key)) keys = split(rivals, ' ');
  }
  for (const std::string& gone : keys) settings.erase(gone);
  for (Axis& axis : axes)
    std::erase_if(axis.keys, [&](const auto& entry) { return contains(keys, entry.first); });
  std::erase_if(axes, [](const Axis& axis) { return axis.keys.empty(); });
}

void Document::set(const std::string& given, const Json& value, const std::string& where) {
  const std::string key = key_for(given, value);
  Json checked = checked_value(key, value, where);
  forget(key);
  settings[key] = {std::move(checked), where};
  if (key == "problem.data") data.reset();
  if (key == "problem.cost" || key == "problem.source" || key == "problem.command") {
    compiled.reset();
    external = nullptr;
  }
}

Json Document::to_json() const {
  Json tables = Json::object();
  for (const auto& [key, given] : settings) {
    const size_t dot = key.find('.');
    tables[key.substr(0, dot)][key.substr(dot + 1)] = given.value;
  }
  for (const Axis& axis : axes) {
    Json block = Json::object();
    for (const auto& [key, given] : axis.keys) block[key] = given.value;
    if (axis.count > 0) block.update({{"count", axis.count}, {"seed", axis.seed}});
    if (axis.kind == "grid")
      tables["sweep"].update(block);
    else
      tables["sweep"][axis.kind].push_back(block);
  }
  return tables;
}

std::map<std::string, std::string> Document::as_texts() const {
  std::map<std::string, std::string> texts;
  for (const auto& [key, given] : settings) texts[key] = dump(given.value);
  int position = 0;
  for (const Axis& axis : axes) {
    for (const auto& [key, given] : axis.keys) {
      texts["sweep." + key] = fmt::format("{} {} {} {} {}", position++, axis.kind, axis.count,
                                          axis.seed, dump(given.value));
    }
  }
  return texts;
}

Document parse_json_study(const Json& tables, const fs::path& directory) {
  Document document;
  document.directory = fs::absolute(directory.empty() ? "." : directory).lexically_normal();
  document.absorb(tables, [](const std::string&) { return "study"; });
  return document;
}

}  // namespace freemessage::detail

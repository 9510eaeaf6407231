// Reads TOML into a Document. This is the only file that uses toml++.
#include "study/document.hpp"
#include "study/keys.hpp"
#include "study/toml_library.hpp"
#include "support/encoding.hpp"
#include "support/files.hpp"
#include "support/limits.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

/// Turns TOML into JSON in the order written, and remembers each key's line.
class Converter {
 public:
  explicit Converter(std::string name) : name_(std::move(name)) {}

  Json convert(const toml::node& node, const std::string& key = "", int depth = 0) {
    if (depth > limits::kNesting)
      reject("{}:{}: values nest more than {} deep", name_, node.source().begin.line,
             limits::kNesting);
    if (const toml::table* table = node.as_table()) return convert_table(*table, key, depth);
    if (const toml::array* array = node.as_array()) {
      Json items = Json::array();
      for (const toml::node& item : *array) {
        const std::string own = key == "constraint" ? fmt::format("{}.{}", key, items.size()) : key;
        items.push_back(convert(item, own, depth + 1));
      }
      return items;
    }
    if (node.is_boolean()) return node.as_boolean()->get();
    if (node.is_integer()) return node.as_integer()->get();
    if (node.is_floating_point()) return from_number(node.as_floating_point()->get());
    if (node.is_string()) return node.as_string()->get();
    return nullptr;  // no key takes a date
  }

  [[nodiscard]] std::string where(const std::string& key) const {
    const auto line = lines_.find(key);
    return line == lines_.end() ? name_ : fmt::format("{}:{}", name_, line->second);
  }

 private:
  Json convert_table(const toml::table& table, const std::string& key, int depth) {
    if (table.size() > 1000)
      reject("{}:{}: a table has more than 1000 keys", name_, table.source().begin.line);
    std::vector<std::pair<const toml::key*, const toml::node*>> entries;
    for (const auto& [name, value] : table) entries.emplace_back(&name, &value);
    std::sort(entries.begin(), entries.end(), [](const auto& a, const auto& b) {
      return a.first->source().begin < b.first->source().begin;
    });
    Json object = Json::object();
    for (const auto& [name, value] : entries) {
      const std::string path = (key.empty() ? "" : key + ".") + std::string(name->str());
      lines_[path] = name->source().begin.line;
      object[std::string(name->str())] = convert(*value, path, depth + 1);
    }
    return object;
  }

  std::string name_;
  std::map<std::string, u32> lines_;
};

/// toml++ limits the nesting of values but recurses through dotted keys, so their parts are counted
/// first. A dot between digits belongs to a number, unless the same word has had one.
void refuse_deep_keys(std::string_view text, const std::string& name) {
  constexpr int kMostDots = 1000;
  int dots = 0;
  size_t line = 1;
  bool first_in_word = true;
  const auto digit = [&](size_t i) { return i < text.size() && text[i] >= '0' && text[i] <= '9'; };
  for (size_t i = 0; i < text.size(); ++i) {
    if (text[i] == '\n') dots = 0, ++line;
    if (text[i] == ',' || text[i] == ' ' || text[i] == '\n') first_in_word = true;
    if (text[i] != '.') continue;
    if (!(first_in_word && digit(i - 1) && digit(i + 1)) && ++dots > kMostDots)
      reject("{}:{}: keys nest more than {} deep", name, line, limits::kNesting);
    first_in_word = false;
  }
}

toml::table parse_table(std::string_view text, const std::string& name) {
  refuse_deep_keys(text, name);
  try {
    return toml::parse(text);
  } catch (const toml::parse_error& error) {
    reject("{}:{}: {}", name, error.source().begin.line, error.description());
  }
}

Json parse_value(std::string_view text) {
  try {
    const toml::table table = parse_table(fmt::format("value = {}", text), "--set");
    if (table.size() == 1) return Converter("--set").convert(*table.get("value"));
  } catch (const InputError&) {
    return text;  // a bare word, such as a method's name or a path
  }
  return text;
}

}  // namespace

Document parse_toml_study(std::string_view text, const std::string& name,
                          const fs::path& directory) {
  Document document = parse_json_study(Json::object(), directory);
  document.name = name;
  Converter converter(name);
  const Json tables = converter.convert(parse_table(decode_text(text, name), name));
  document.absorb(tables, [&](const std::string& key) { return converter.where(key); });
  return document;
}

Document load_study(const fs::path& file) {
  Document document = parse_toml_study(read_file(file, "the study", limits::kTextBytes),
                                       file.string(), file.parent_path());
  document.file = fs::absolute(file);
  document.as_filed = document.as_texts();
  return document;
}

void assign(Document& document, std::string_view assignment) {
  const size_t equals = assignment.find('=');
  if (equals == std::string_view::npos)
    reject("--set: expected KEY=VALUE, but got \"{}\"", shorten(assignment));
  std::string key(trim(assignment.substr(0, equals)));
  std::erase(key, '"');
  const std::string_view text = trim(assignment.substr(equals + 1));
  Json value = parse_value(text);

  constexpr std::string_view kSweep = "sweep.";
  if (key.starts_with(kSweep)) {
    key.erase(0, kSweep.size());
    document.forget(key);
    document.absorb({{"sweep", {{key, value}}}}, [](const std::string&) { return "--set"; });
    return;
  }
  if (require_key(key, "--set").type == KeyType::text && !value.is_string()) value = text;
  // A path typed at the shell may well be relative to the working directory.
  if (std::error_code ignored;
      (key == "problem.data" || key == "problem.cost" || key == "solver.update") &&
      !fs::exists(document.directory / display(value), ignored) &&
      fs::is_regular_file(display(value), ignored) && fs::path(display(value)).has_extension()) {
    value = fs::absolute(display(value)).string();
  }
  document.set(key, value, "--set");
}

}  // namespace freemessage::detail

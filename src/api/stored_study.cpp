#include "api/stored_study.hpp"

#include "api/warm_start.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

bool is_there(const fs::path& path) {
  std::error_code ignored;
  return fs::exists(path, ignored);
}

/// A project's folder, where it was and where it is.
struct Move {
  fs::path from, to;

  /// The path's new place, if it lay in the folder and something is there.
  [[nodiscard]] std::string applied_to(const std::string& path) const {
    const fs::path within = fs::path(path).lexically_normal().lexically_relative(from);
    const bool is_inside = !within.empty() && *within.begin() != "..";
    return is_inside && is_there(to / within) ? (to / within).lexically_normal().string() : path;
  }

  [[nodiscard]] Json applied_to(const Json& value) const {
    if (value.is_string()) return applied_to(value.text());
    Json moved = value;
    if (value.is_array()) {
      moved = Json::array();
      for (const Json& item : value) moved.push_back(applied_to(item));
    } else if (value.is_object()) {
      for (const auto& [key, item] : value.items()) moved[key] = applied_to(item);
    }
    return moved;
  }
};

/// The results lay in the project, so the two moved together. Earlier releases did not store where
/// the results lay, so each folder above them is then tried as each folder above the study.
std::optional<Move> find_move(const Provenance& provenance, const fs::path& out) {
  const std::string landmark = provenance.file.empty() ? provenance.directory : provenance.file;
  const auto fits = [&](const Move& move) { return move.applied_to(landmark) != landmark; };
  if (!provenance.out.empty()) {
    Move move{provenance.out, out};
    for (; move.from.has_relative_path() && move.to.has_relative_path();
         move = {move.from.parent_path(), move.to.parent_path()}) {
      if (move.from == move.to) break;
      if (fits(move) && (!provenance.file.empty() || !is_there(landmark))) return move;
    }
  }
  if (is_there(landmark)) return {};
  for (fs::path to = out; to.has_relative_path();) {
    to = to.parent_path();
    for (fs::path from = provenance.directory; from.has_relative_path();
         from = from.parent_path()) {
      if (fits({from, to}) && !provenance.file.empty()) return Move{from, to};
    }
  }
  return {};
}

void follow_move(RunRecord& record, const fs::path& out) {
  Provenance& provenance = record.provenance;
  if (const std::optional<Move> move = find_move(provenance, out)) {
    provenance.file = move->applied_to(provenance.file);
    provenance.directory = move->applied_to(provenance.directory);
    provenance.study = move->applied_to(provenance.study);
    record.manifest.resolved = move->applied_to(record.manifest.resolved);
  }
  provenance.out = out.string();
}

/// A data file that is gone may lie elsewhere in the project. Its hash is checked with the plan.
void look_for_data(Document& document) {
  constexpr int kMostEntries = 100'000;
  const auto given = document.settings.find("problem.data");
  if (given == document.settings.end() || is_there(document.directory / given->second.value.text()))
    return;
  const fs::path name = fs::path(given->second.value.text()).filename();
  std::error_code error;
  fs::recursive_directory_iterator entry(document.directory,
                                         fs::directory_options::skip_permission_denied, error);
  for (int seen = 0; !error && entry != fs::end(entry) && seen < kMostEntries; ++seen) {
    if (entry->path().filename() == name) {
      given->second.value = entry->path().string();
      return;
    }
    entry.increment(error);
  }
}

}  // namespace

std::optional<Document> filed_study(const Provenance& provenance) {
  if (provenance.file.empty() || !is_there(provenance.file)) return {};
  return load_study(provenance.file);
}

std::vector<std::string> changes_in_file(const Provenance& provenance) {
  std::optional<Document> filed;
  try {
    filed = filed_study(provenance);
  } catch (const InputError&) {
    if (!provenance.complete) throw;
    return {"a way that makes it unreadable"};
  }
  if (!filed) return {};
  std::vector<std::string> keys = changed_keys(provenance.as_filed, filed->as_texts());
  std::erase_if(keys, [&](const std::string& key) {
    return may_differ(key) && filed->settings.contains(key);
  });
  return keys;
}

Document study_as_begun(RunRecord& record, const fs::path& directory) {
  const Provenance& provenance = record.provenance;
  if (provenance.from_memory)
    reject(
        "the run in {} took its data or its cost from memory; resume or extend it from the same "
        "program, "
        "with its study",
        directory.string());
  follow_move(record, fs::weakly_canonical(directory));
  Document document = parse_json_study(provenance.study, provenance.directory);
  if (const std::optional<Document> filed = filed_study(provenance)) {
    for (const std::string& key : changed_keys(provenance.as_filed, filed->as_texts())) {
      if (may_differ(key) && filed->settings.contains(key))
        document.settings[key] = filed->settings.at(key);
    }
  }
  look_for_data(document);
  // These releases read a column of True and False as text.
  if ((provenance.version.starts_with("1.0.") || provenance.version.starts_with("1.1.")) &&
      document.settings.contains("problem.data"))
    document.set("data.truths", "text", "the stored study");
  return document;
}

Document study_from_memory(Document given, const Provenance& provenance) {
  given = warmed(std::move(given));
  if (given.to_json() == provenance.first_study) {
    Document extended = parse_json_study(provenance.study, given.directory);
    given.settings = std::move(extended.settings);
    given.axes = std::move(extended.axes);
  }
  return given;
}

Document stored_study(RunRecord& record, const fs::path& directory) {
  Document document = study_as_begun(record, directory);
  if (const std::vector<std::string> keys = changes_in_file(record.provenance); !keys.empty())
    reject("cannot resume {}: the study {} has changed in {}", directory.string(),
           record.provenance.file, abridge(keys));
  return document;
}

}  // namespace freemessage::detail

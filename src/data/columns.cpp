#include "data/columns.hpp"

#include "data/dates.hpp"
#include "support/text.hpp"
#include "support/unicode.hpp"

namespace freemessage::detail {
namespace {

/// Ignores letter case and the amount of space between words.
std::string canonical(std::string_view name) {
  std::vector<std::string> words = split(fold_case(composed(std::string(trim(name)))), ' ');
  std::erase(words, "");
  return join(words, " ");
}

class Finder {
 public:
  Finder(const Frame& frame, const ConfigView& view) : frame_(frame), view_(view) {
    for (const Column& column : frame.columns) by_name_[canonical(column.name)].push_back(&column);
  }

  /// One column; or all those that were made of the one with this name.
  [[nodiscard]] std::vector<const Column*> find_all(std::string_view key,
                                                    const std::string& name) const {
    std::vector<const Column*> made;
    if (by_name_.contains(canonical(name))) return {find(key, name)};
    for (const Column& column : frame_.columns) {
      if (!column.category.empty() && canonical(column.category) == canonical(name))
        made.push_back(&column);
    }
    if (made.empty() && std::ranges::count(frame_.used_up, canonical(name), canonical) == 0)
      return {find(key, name)};
    return made;
  }

  [[nodiscard]] const Column* find(std::string_view key, const std::string& name) const {
    const auto found = by_name_.find(canonical(name));
    if (found == by_name_.end()) {
      const std::string hint = suggestion(name, names());
      view_.refuse(key,
                   fmt::format("names \"{}\", which is not a column of {}{}", name, frame_.name,
                               hint.empty() ? "; it has " + abridge(names()) : hint));
    }
    std::vector<const Column*> matches = found->second;
    if (matches.size() > 1)
      std::erase_if(matches, [&](const Column* column) { return column->name != name; });
    if (matches.size() != 1)
      view_.refuse(key,
                   fmt::format("names \"{}\", but {} has several such columns", name, frame_.name));
    return matches[0];
  }

  [[nodiscard]] std::vector<std::string> names() const {
    std::vector<std::string> names;
    for (const Column& column : frame_.columns) names.push_back(column.name);
    return names;
  }

 private:
  const Frame& frame_;
  const ConfigView& view_;
  std::map<std::string, std::vector<const Column*>> by_name_;
};

/// What a column's numbers have in common.
struct Pattern {
  bool whole = true, rising = true, falling = true, strict = true, counting = true, calendar = true;

  explicit Pattern(const std::vector<double>& values) {
    double previous = kNaN;
    for (const double value : values) {
      if (std::isnan(value)) continue;
      whole = whole && value == std::floor(value);
      calendar = calendar && is_calendar(value);
      if (!std::isnan(previous)) {
        rising = rising && value >= previous;
        falling = falling && value <= previous;
        strict = strict && value != previous;
        counting = counting && value == previous + 1;
      }
      previous = value;
      if (!whole && !rising && !falling) return;
    }
  }

  [[nodiscard]] bool ordered() const { return rising != falling; }

  /// yyyymm or yyyymmdd
  static bool is_calendar(double value) {
    if (value >= 1e7) {
      if (std::fmod(value, 100) < 1 || std::fmod(value, 100) > 31) return false;
      value = std::floor(value / 100);
    }
    return value >= 170001 && value <= 220012 && std::fmod(value, 100) >= 1 &&
           std::fmod(value, 100) <= 12;
  }
};

bool is_date(const Column& column, const Pattern& pattern) {
  const std::string name = canonical(column.name);
  if (name == "date" || name == "datum" || name == "timestamp" || name.ends_with("_date") ||
      name.ends_with(" date"))
    return true;
  if (pattern.whole && pattern.calendar && column.numbers >= 3) return true;
  return pattern.ordered() && contains(split("year month day week time period quarter", ' '), name);
}

void add_default_features(const Frame& frame, const std::set<const Column*>& excluded,
                          Selection& selection) {
  for (const Column& column : frame.columns) {
    if (&column == selection.target) continue;
    const bool first = &column == frame.columns.data();
    const std::string reason = excluded.contains(&column)          ? "excluded"
                               : column.name == frame.usual_target ? "the label"
                               : first && frame.is_pivoted         ? "a date"
                                                                   : reason_to_skip(column, first);
    if (reason == "empty" && !column.named) continue;  // a delimiter at the end of each line
    if (!reason.empty()) {
      selection.left_out.push_back(fmt::format("{} ({})", column.name, reason));
      continue;
    }
    selection.features.push_back(&column);
    if (const Pattern pattern(column.values);
        pattern.whole && pattern.ordered() && pattern.strict && column.numbers >= 8) {
      selection.notes.push_back(
          fmt::format("warning: {}: the feature \"{}\" runs in order, like an index or a date; "
                      "problem.exclude leaves it out",
                      frame.name, column.name));
    }
  }
}

/// Text that sorts as the date does, as far as its spelling is beyond doubt: the year, and the rest
/// too when the year comes first.
std::string sortable_date(const std::string& text) {
  constexpr const char* kDigits = "0123456789";
  for (size_t at = text.find_first_of(kDigits); at != std::string::npos;) {
    const size_t end = std::min(text.find_first_not_of(kDigits, at), text.size());
    if (end - at == 4)
      return at == 0 && text.size() >= 7 && text.find_first_not_of(kDigits, 5) >= 7
                 ? text
                 : text.substr(at, 4);
    at = text.find_first_of(kDigits, end);
  }
  return {};
}

}  // namespace

bool is_index_name(const std::string& name) {
  const std::string plain = canonical(name);
  return contains(split("id,index,idx,row,rownames,no,no.,nr,#,obs,unnamed: 0", ','), plain) ||
         plain.ends_with("_id") || plain.ends_with(" id");
}

std::string reason_to_skip(const Column& column, bool first) {
  if (column.numbers + column.texts == 0) return "empty";
  if (!column.is_numeric()) return "text";
  if (!column.category.empty()) return "";
  if (first && !column.named) return "unnamed first column";
  const Pattern pattern(column.values);
  if (is_date(column, pattern)) return "a date";
  return pattern.whole && (is_index_name(column.name) || (pattern.counting && column.numbers >= 5))
             ? "an index"
             : "";
}

bool may_hold_dates(const Column& column) {
  if (column.is_numeric()) return is_date(column, Pattern(column.values));
  return !column.words.empty() && looks_like_date(column.words[column.words.size() / 2]);
}

const Column& find_column(const Frame& frame, ConfigView& view, const std::string& key,
                          const std::string& name) {
  return *Finder(frame, view).find(key, name.empty() ? view.text(key) : name);
}

Selection select_columns(const Frame& frame, ConfigView& view, bool needs_target,
                         bool allows_target) {
  const Finder finder(frame, view);
  Selection selection;
  if (needs_target && !view.has("problem.target") && frame.usual_target.empty()) {
    view.refuse("problem.target", fmt::format("must name the column to predict; {} has {}",
                                              frame.name, abridge(finder.names())));
  }
  if (allows_target && (view.has("problem.target") || !frame.usual_target.empty()))
    selection.target =
        finder.find("problem.target", view.text("problem.target", frame.usual_target));

  if (view.has("problem.features")) {
    for (const std::string& name : view.names("problem.features"))
      std::ranges::copy(finder.find_all("problem.features", name),
                        std::back_inserter(selection.features));
    if (contains(selection.features, selection.target))
      view.refuse("problem.features", "includes the target");
    const std::set<const Column*> chosen(selection.features.begin(), selection.features.end());
    for (const Column& column : frame.columns) {
      if (&column != selection.target && !chosen.contains(&column))
        selection.left_out.push_back(column.name + " (not in problem.features)");
    }
  } else {
    std::set<const Column*> excluded;
    for (const std::string& name : view.names("problem.exclude"))
      std::ranges::copy(finder.find_all("problem.exclude", name),
                        std::inserter(excluded, excluded.end()));
    add_default_features(frame, excluded, selection);
  }

  std::set<std::string> seen;
  for (const Column* column : selection.features) {
    if (!seen.insert(column->name).second)
      reject("{}: two features are named \"{}\"; rename one, or choose with problem.features",
             frame.name, column->name);
  }
  return selection;
}

std::optional<bool> dates_descend(const Frame& frame) {
  for (const Column& column : frame.columns) {
    if (column.is_numeric()) {
      if (const Pattern pattern(column.values); pattern.ordered() && is_date(column, pattern))
        return pattern.falling;
      continue;
    }
    if (column.words.empty()) continue;
    const std::string first = sortable_date(column.words.front());
    const std::string last = sortable_date(column.words[column.word_of.back()]);
    if (!first.empty() && first.size() == last.size() && first != last) return first > last;
  }
  return std::nullopt;
}

}  // namespace freemessage::detail

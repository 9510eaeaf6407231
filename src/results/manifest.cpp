#include "results/manifest.hpp"

#include "freemessage/math.hpp"
#include "support/text.hpp"

namespace freemessage::detail {

std::string brief(const Json& value) {
  return value.is_number_float() ? fmt::format("{:.4g}", value.number())
                                 : shorten(display(value), 28);
}

std::string ConstraintManifest::statement() const {
  const std::string value = measure == "mean"   ? fmt::format("mean {}", output)
                            : measure == "cvar" ? fmt::format("CVaR {} of {}", level, output)
                                                : fmt::format("P({} > {})", output, above);
  return fmt::format("{} {} {}", value, at_most ? "<=" : ">=", bound);
}

Json Manifest::setting(size_t config, const std::string& key) const {
  const Json& own = configs[config].settings;
  return own.contains(key) ? own[key] : resolved.find(key);
}

std::string Manifest::label(size_t config, const std::vector<std::string>& omitted) const {
  const auto last_word = [](const std::string& key) { return key.substr(key.rfind('.') + 1); };
  std::vector<std::string> parts;
  for (size_t k = 0; k < swept.size(); ++k) {
    if (contains(omitted, swept[k])) continue;
    const std::string value = brief(configs[config].values[k]), name = last_word(swept[k]);
    const bool ambiguous = std::count_if(swept.begin(), swept.end(), [&](const std::string& key) {
                             return last_word(key) == name;
                           }) > 1;
    if (swept[k] == "solver.method")
      parts.insert(parts.begin(), value);
    else if (swept[k] == "problem.cost" || swept[k] == "risk.measure")
      parts.push_back(value);
    else
      parts.push_back(fmt::format("{} = {}", ambiguous ? swept[k] : name, value));
  }
  return join(parts, ", ");
}

std::vector<u64> Manifest::trace_steps(size_t config) const {
  const u64 steps = configs[config].steps;
  const u64 points = std::min(trace.points, steps);
  std::vector<u64> marks{0};
  for (u64 i = 1; i <= points; ++i) {
    const double share = static_cast<double>(i) / static_cast<double>(points);
    const double mark =
        trace.logarithmic ? fm::pow(steps, share) : share * static_cast<double>(steps);
    marks.push_back(std::clamp<u64>(std::llround(mark), marks.back() + 1, steps - (points - i)));
  }
  return marks;
}

std::vector<std::vector<u32>> Manifest::by_objective() const {
  std::vector<std::vector<u32>> groups;
  for (u32 config = 0; config < configs.size(); ++config) {
    if (configs[config].objective >= groups.size()) groups.resize(configs[config].objective + 1);
    groups[configs[config].objective].push_back(config);
  }
  return groups;
}

}  // namespace freemessage::detail

#include <numeric>

#include "output/output.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

size_t display_width(const std::string& text) {
  return std::count_if(text.begin(), text.end(),
                       [](unsigned char byte) { return (byte & 0xC0) != 0x80; });
}

/// In the order written if all fit; otherwise each objective's best first.
std::vector<u32> shown_configs(const Outcome& outcome, size_t most) {
  std::vector<u32> configs(outcome.configs.size());
  std::iota(configs.begin(), configs.end(), 0);
  if (configs.size() <= most) return configs;
  std::vector<size_t> places(configs.size());
  for (const Ranking& ranking : outcome.rankings) {
    for (size_t place = 0; place < ranking.standings.size(); ++place)
      places[ranking.standings[place].config] = place;
  }
  std::stable_sort(configs.begin(), configs.end(),
                   [&](u32 a, u32 b) { return places[a] < places[b]; });
  configs.resize(most);
  return configs;
}

}  // namespace

std::string render(const TextTable& table) {
  std::vector<std::vector<std::string>> lines{table.header};
  lines.insert(lines.end(), table.rows.begin(), table.rows.end());
  std::vector<size_t> widths(table.header.size());
  for (const auto& line : lines) {
    for (size_t j = 0; j < line.size(); ++j)
      widths[j] = std::max(widths[j], display_width(line[j]));
  }
  std::string text;
  for (const auto& line : lines) {
    for (size_t j = 0; j < line.size(); ++j)
      text += std::string((j == 0 ? 0 : 2) + widths[j] - display_width(line[j]), ' ') + line[j];
    text += '\n';
  }
  std::replace_if(
      text.begin(), text.end(), [](unsigned char c) { return c < ' ' && c != '\n'; },
      '?');  // names come from files
  return table.footnote.empty() ? text : text + table.footnote + '\n';
}

std::string rounded(double value, int digits) {
  return std::isnan(value) ? "-" : fmt::format("{:.{}g}", value, digits);
}

std::string quantile_name(const ConfigManifest& config, size_t n) {
  return fmt::format("q{:02.0f}", 100 * (config.maximize ? 1 - kTailLevels[n] : kTailLevels[n]));
}

TextTable results_table(const Outcome& outcome, size_t most) {
  const Manifest& manifest = outcome.record.manifest;
  const bool ranked =
      outcome.rankings.size() < outcome.configs.size() && outcome.record.provenance.shards == 1;
  const bool held_out =
      std::any_of(manifest.problems.begin(), manifest.problems.end(),
                  [](const ProblemManifest& problem) { return problem.data.held_out > 0; });
  const bool moreau = manifest.resolved.contains("score.moreau");
  const bool sampled = std::ranges::any_of(
      outcome.configs, [](const ConfigStats& stats) { return stats.scoring_error > 0; });
  bool blurs_mean = false, blurs_spread = false;
  TextTable table;
  for (const u32 config : shown_configs(outcome, most)) {
    const ConfigStats& stats = outcome.configs[config];
    const Description& objective = stats.objective;
    std::vector<std::string>& row = table.rows.emplace_back();
    const auto cell = [&](const std::string& heading, const std::string& text) {
      if (table.rows.size() == 1) table.header.push_back(heading);
      row.push_back(text);
    };
    cell("config", std::to_string(config));
    for (size_t k = 0; k < manifest.swept.size(); ++k)
      cell(manifest.swept[k], brief(manifest.configs[config].values[k]));
    cell("ok", std::to_string(stats.survivors - stats.regressed - stats.infeasible));
    if (outcome.infeasible > 0) cell("infeasible", std::to_string(stats.infeasible));
    if (outcome.regressed > 0) cell("regressed", std::to_string(stats.regressed));
    cell("failed", std::to_string(stats.failures));
    cell("objective", rounded(objective.moments.mean, 6));
    cell("±95%", rounded(std::max(objective.interval.high - objective.moments.mean,
                                  objective.moments.mean - objective.interval.low),
                         2));
    if (sampled) cell("scoring se", rounded(stats.scoring_error, 2));
    cell("seed sd",
         (stats.scoring_dominates_spread() ? "<" : "") + rounded(objective.moments.deviation, 2));
    blurs_mean = blurs_mean || stats.scoring_dominates_interval();
    blurs_spread = blurs_spread || stats.scoring_dominates_spread();
    if (held_out) cell("held out", rounded(stats.held_out_objective.moments.mean));
    if (moreau) cell("moreau", rounded(stats.moreau.moments.mean, 3));
    cell("cost mean", rounded(stats.cost.mean, 4));
    cell("cost sd", rounded(stats.cost.deviation, 4));
    cell("VaR", rounded(stats.cost.value_at_risk, 4));
    cell("CVaR", rounded(stats.cost.tail_mean, 4));
    for (size_t k = 0; k < stats.constraints.size() && outcome.configs.size() > 1 && k < 4; ++k)
      cell("constraint " + manifest.configs[config].constraints[k].name,
           rounded(stats.constraints[k].value.moments.mean, 4));
    if (ranked && outcome.record.provenance.complete)
      cell("verdict", name_of(stats.standing.verdict));
  }
  std::vector<std::string> notes;
  if (outcome.configs.size() > most)
    notes.push_back(fmt::format("The best {} of {}; summary.json has them all.", most,
                                counted(outcome.configs.size(), "configuration")));
  if (blurs_mean)
    notes.emplace_back(
        "Scoring error dominates ±95%. All seeds share it, and more score.samples lower it.");
  if (blurs_spread)
    notes.emplace_back("A seed sd marked < is mostly scoring error too: the true one is smaller.");
  table.footnote = join(notes, "\n");
  return table;
}

TextTable solution_table(const Outcome& outcome, u32 config, size_t most) {
  const Manifest& manifest = outcome.record.manifest;
  const ProblemManifest& problem = manifest.problems[manifest.configs[config].problem];
  const ConfigStats& stats = outcome.configs[config];
  const bool rescaled = problem.linear && !problem.data.scale.empty();
  const Coefficients model =
      rescaled ? in_data_units(problem.data, stats.solution) : Coefficients{};
  TextTable table{
      {"coordinate", manifest.configs[config].integer ? "median answer" : "pooled solution",
       "seed sd", "last iterate", "seed sd"},
      {},
      {}};
  if (rescaled) table.header.emplace_back("in data units");
  for (size_t i = 0; i < std::min(most, problem.names.size()); ++i) {
    table.rows.push_back({shorten(problem.names[i]),
                          rounded(stats.solution[i], manifest.configs[config].integer ? 9 : 5),
                          rounded(stats.xavg[i].deviation, 3), rounded(stats.x[i].mean),
                          rounded(stats.x[i].deviation, 3)});
    if (const std::string* choice = choice_at(problem.variables, i, stats.solution[i]))
      table.rows.back() = {shorten(problem.names[i]), shorten(*choice), "", "", ""};
    if (rescaled)
      table.rows.back().push_back(
          rounded(i < model.slopes.size() ? model.slopes[i] : model.intercept));
  }
  if (rescaled && !problem.data.intercept)
    table.footnote = fmt::format("In data units, centring implies an intercept of {}. ",
                                 rounded(model.intercept));
  if (problem.unnamed > 0)
    table.footnote = fmt::format("The {} are in xavg.npy.", counted(problem.unnamed, "coordinate"));
  if (problem.names.size() > most)
    table.footnote +=
        fmt::format("The first {} of {}.", most, counted(problem.names.size(), "coordinate"));
  return table;
}

TextTable constraints_table(const Outcome& outcome, u32 config) {
  TextTable table{{"constraint", "statement", "value", "95% interval", "price"}, {}, {}};
  for (const ConstraintManifest& constraint : outcome.record.manifest.configs[config].constraints) {
    const ConstraintStats& stats = outcome.configs[config].constraints[table.rows.size()];
    table.rows.push_back(
        {constraint.name, constraint.statement(), rounded(stats.value.moments.mean, 4),
         rounded(stats.value.interval.low, 4) + " to " + rounded(stats.value.interval.high, 4),
         rounded(stats.multiplier, 3)});
  }
  return table;
}

std::string terminal_table(const Outcome& outcome) {
  std::string text = render(results_table(outcome, 24));
  const u32 first = outcome.rankings[0].standings[0].config;
  if (outcome.rankings.size() == 1 && outcome.configs[first].has_solution())
    text += '\n' + render(solution_table(outcome, first, 32));
  if (outcome.rankings.size() == 1 && !outcome.configs[first].constraints.empty())
    text += '\n' + render(constraints_table(outcome, first));
  if (!outcome.importance.effects.empty()) text += '\n' + what_matters(outcome.importance) + '\n';
  return text;
}

}  // namespace freemessage::detail

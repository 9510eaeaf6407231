#include "output/output.hpp"

namespace freemessage::detail {
namespace {

constexpr int kSummaryFormat = 1;

Json interval_json(const Interval& interval) { return {interval.low, interval.high}; }

Json description_json(const Description& d) {
  return {{"count", d.moments.count},
          {"mean", d.moments.mean},
          {"deviation", d.moments.deviation},
          {"interval", interval_json(d.interval)},
          {"min", d.min},
          {"q05", d.q05},
          {"q25", d.q25},
          {"median", d.median},
          {"q75", d.q75},
          {"q95", d.q95},
          {"max", d.max}};
}

Json cost_json(const ConfigManifest& config, const CostStats& cost) {
  Json json{
      {"mean", cost.mean}, {"deviation", cost.deviation}, {"semideviation", cost.semideviation}};
  for (size_t i = 0; i < kTailLevels.size(); ++i) json[quantile_name(config, i)] = cost.tails[i];
  json.update({{"level", config.level}, {"var", cost.value_at_risk}, {"cvar", cost.tail_mean}});
  return json;
}

Json point_json(const std::vector<Moments>& coordinates) {
  Json json{{"mean", Json::array()}, {"deviation", Json::array()}};
  for (const Moments& moments : coordinates) {
    json["mean"].push_back(moments.mean);
    json["deviation"].push_back(moments.deviation);
  }
  return json;
}

Json config_json(const Outcome& outcome, size_t index) {
  const Manifest& manifest = outcome.record.manifest;
  const ConfigManifest& config = manifest.configs[index];
  const ProblemManifest& problem = manifest.problems[config.problem];
  const ConfigStats& stats = outcome.configs[index];
  Json swept = Json::object();
  for (size_t k = 0; k < manifest.swept.size(); ++k) swept[manifest.swept[k]] = config.values[k];

  Json json{{"config", index},
            {"swept", swept},
            {"settings", config.settings},
            {"problem", config.problem},
            {"steps", config.steps},
            {"evaluations",
             config.searches ? config.budget
                             : config.steps * config.evaluations_per_step + config.search_budget},
            {"maximize", config.maximize},
            {"replicates", config.replicates},
            {"survivors", stats.survivors},
            {"failures", stats.failures},
            {"dropped", stats.dropped},
            {"regressed", stats.regressed},
            {"infeasible", stats.infeasible},
            {"failure_rate", stats.failure_rate()},
            {"verdict", name_of(stats.standing.verdict)},
            {"objective", description_json(stats.objective)},
            {"score_samples", config.score_samples},
            {"cost", cost_json(config, stats.cost)},
            {"x", point_json(stats.x)},
            {"xavg", point_json(stats.xavg)}};
  json["solution"] = stats.solution;
  for (size_t k = 0; k < config.constraints.size(); ++k) {
    json["constraints"].push_back({{"name", config.constraints[k].name},
                                   {"statement", config.constraints[k].statement()},
                                   {"value", description_json(stats.constraints[k].value)},
                                   {"price", stats.constraints[k].multiplier}});
  }
  json["start_objective"] = stats.start_objective;
  json["scoring"] = {{"error", stats.scoring_error},
                     {"spread", stats.scoring_spread},
                     {"interval_without", interval_json(stats.seed_interval)},
                     {"dominates_interval", stats.scoring_dominates_interval()},
                     {"dominates_spread", stats.scoring_dominates_spread()}};
  json["diagnoses"] = Json::array();
  for (const Diagnosis& diagnosis : stats.diagnoses) {
    json["diagnoses"].push_back({{"cause", diagnosis.cause},
                                 {"message", diagnosis.message()},
                                 {"doubts_answer", diagnosis.doubts_answer}});
  }
  if (stats.failures > 0) json["first_failure"] = stats.first_failure;
  if (!config.penalty.is_null())
    json["loss"] = {{"mean", stats.loss}, {"deviation", stats.cost.deviation}};
  if (problem.linear) {
    const Coefficients model = in_data_units(problem.data, stats.solution);
    const std::vector names(problem.names.begin(),
                            problem.names.begin() + std::ssize(model.slopes));
    json["coefficients"] = {
        {"names", names}, {"slopes", model.slopes}, {"intercept", model.intercept}};
  }
  if (problem.data.held_out > 0)
    json["held_out"] = {{"objective", description_json(stats.held_out_objective)},
                        {"cost", cost_json(config, stats.held_out_cost)}};
  if (stats.moreau.moments.count > 0) json["moreau"] = description_json(stats.moreau);
  // The manifest of a run that format 2 began does not say that a search has taken it over.
  const bool has_searched =
      config.searches || std::ranges::any_of(stats.stages, [](double calls) { return calls > 0; });
  if (has_searched)
    json["search"] = {
        {"evaluations", stats.spent}, {"converged", stats.converged}, {"stages", Json::object()}};
  for (size_t n = 0; n < kStageNames.size(); ++n) {
    if (stats.stages[n] > 0) json["search"]["stages"][kStageNames[n]] = stats.stages[n];
  }
  if (!std::isnan(stats.missing)) json["missing_share"] = stats.missing;
  for (size_t i = 0; i < stats.chosen.size(); ++i) {
    if (!std::isnan(stats.chosen[i]))
      json["chosen"][ledger_names().fields[kAlpha + i]] = stats.chosen[i];
  }
  return json;
}

Json ranking_json(const Outcome& outcome, const Ranking& ranking) {
  Json json{{"winner", nullptr}, {"ties", Json::array()}, {"order", Json::array()}};
  if (const auto winner = ranking.winner()) {
    json["winner"] = *winner;
    if (ranking.standings.size() > 1)
      json["rescored"] = description_json(outcome.configs[*winner].rescored);
  }
  for (const Standing& standing : ranking.standings) {
    if (standing.verdict == Verdict::tie) json["ties"].push_back(standing.config);
    json["order"].push_back({{"config", standing.config},
                             {"verdict", name_of(standing.verdict)},
                             {"difference", standing.difference},
                             {"interval", interval_json(standing.interval)},
                             {"scoring_margin", standing.scoring_margin}});
  }
  return json;
}

/// Writes `"name": [...]` an item at a time, since a large sweep would not fit in memory as JSON.
void write_list(std::ostream& out, const char* name, size_t count,
                const std::function<Json(size_t)>& item) {
  out << ",\n  \"" << name << "\": [";
  for (size_t i = 0; i < count; ++i) out << (i == 0 ? "\n    " : ",\n    ") << dump(item(i));
  out << "\n  ]";
}

}  // namespace

Json nested(const Json& dotted) {
  Json tables = Json::object();
  for (const auto& [key, value] : dotted.items()) {
    const size_t dot = key.find('.');
    if (!value.is_null()) tables[key.substr(0, dot)][key.substr(dot + 1)] = value;
  }
  return tables;
}

void write_summary_json(std::ostream& out, const Outcome& outcome) {
  const Manifest& manifest = outcome.record.manifest;
  const Provenance& provenance = outcome.record.provenance;
  std::vector<std::string> notes = manifest.notes;
  notes.insert(notes.end(), outcome.warnings.begin(), outcome.warnings.end());
  Json study = nested(manifest.resolved);
  if (provenance.study.contains("sweep")) study["sweep"] = provenance.study["sweep"];
  const Json head{
      {"format", kSummaryFormat},
      {"version", provenance.version},
      {"finding", finding(outcome)},
      {"study", study},
      {"swept", manifest.swept},
      {"problems", manifest.problems},
      {"backend", provenance.backend},
      {"shard", {provenance.shard, provenance.shards}},
      {"timings",
       {{"seconds", provenance.seconds},
        {"stepping_seconds", provenance.stepping_seconds},
        {"evaluations_per_second", provenance.evaluations / provenance.stepping_seconds}}},
      {"evaluations", provenance.evaluations},
      {"survivors", outcome.survivors},
      {"failures", outcome.failures},
      {"regressed", outcome.regressed},
      {"infeasible", outcome.infeasible},
      {"notes", notes}};
  const std::string text = dump(head, 2);
  out << std::string_view(text).substr(0, text.rfind('\n'));
  write_list(out, "configurations", outcome.configs.size(),
             [&](size_t i) { return config_json(outcome, i); });
  write_list(out, "rankings", outcome.rankings.size(),
             [&](size_t i) { return ranking_json(outcome, outcome.rankings[i]); });
  const std::vector<u32> front =
      outcome.rankings.size() > 1 ? frontier(outcome) : std::vector<u32>();
  write_list(out, "frontier", front.size(), [&](size_t i) -> Json {
    const CostStats& cost = outcome.configs[front[i]].cost;
    return {{"config", front[i]},
            {"mean", cost.mean},
            {"deviation", cost.deviation},
            {"semideviation", cost.semideviation},
            {"cvar", cost.tail_mean}};
  });
  const auto shares = named_shares(outcome.importance);
  write_list(out, "importance", shares.size(), [&](size_t i) -> Json {
    return {{"key", shares[i].first}, {"share", shares[i].second}};
  });
  out << "\n}\n";
}

}  // namespace freemessage::detail

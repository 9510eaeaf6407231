#include "stats/comparison.hpp"

namespace freemessage::detail {
namespace {

std::map<std::string, std::string> swept_values(const Manifest& manifest, size_t config) {
  std::map<std::string, std::string> values;
  for (size_t k = 0; k < manifest.swept.size(); ++k)
    values[manifest.swept[k]] = dump(manifest.configs[config].values[k]);
  return values;
}

std::vector<double> objectives_of(const RunRecord& record, u32 config) {
  const ConfigManifest& own = record.manifest.configs[config];
  std::vector<double> values = record.ledger.column(config, kObjective, own.replicates);
  for (double& value : values) value *= own.sign();
  return values;
}

Contrast contrast(const Outcome& first, u32 a, const Outcome& second, u32 b, double tail) {
  const Manifest &of_a = first.record.manifest, &of_b = second.record.manifest;
  const std::vector<double> before = objectives_of(first.record, a),
                            after = objectives_of(second.record, b);
  Moments found = paired_differences(after, before);
  double error = found.standard_error(), degrees = static_cast<double>(found.count) - 1;
  if (of_a.setting(a, "run.seed") != of_b.setting(b, "run.seed")) {
    // Welch's interval.
    const Moments x = moments_of(before), y = moments_of(after);
    const auto part = [](const Moments& own) {
      return std::pow(own.standard_error(), 4) / (static_cast<double>(own.count) - 1);
    };
    found = {0, y.mean - x.mean};
    error = std::hypot(x.standard_error(), y.standard_error());
    degrees = error > 0 ? std::pow(error, 4) / (part(x) + part(y)) : 1;
  }
  // One sample's error is much the same at two good answers, and cancels. Two samples' does not.
  const ConfigManifest &own_a = of_a.configs[a], &own_b = of_b.configs[b];
  if (own_a.score_seed != own_b.score_seed || own_a.score_samples != own_b.score_samples)
    error = std::hypot(error, first.configs[a].scoring_error, second.configs[b].scoring_error);
  const double half =
      degrees >= 1 ? student_critical(tail, static_cast<size_t>(degrees)) * error : kNaN;
  return {a, b, found.mean, {found.mean - half, found.mean + half}, found.count};
}

}  // namespace

std::vector<Contrast> contrasts(const Outcome& first, const Outcome& second) {
  std::map<std::map<std::string, std::string>, u32> places;
  for (u32 b = 0; b < second.configs.size(); ++b)
    places.try_emplace(swept_values(second.record.manifest, b), b);
  std::vector<std::pair<u32, u32>> pairs;
  for (u32 a = 0; a < first.configs.size(); ++a) {
    if (const auto found = places.find(swept_values(first.record.manifest, a));
        found != places.end())
      pairs.emplace_back(a, found->second);
  }
  if (pairs.empty()) {
    if (first.rankings.size() > 1 || second.rankings.size() > 1)
      reject("the two results share no configuration, and one has several objectives, so no best");
    pairs.emplace_back(first.rankings[0].standings[0].config,
                       second.rankings[0].standings[0].config);
  }
  std::vector<Contrast> found;
  found.reserve(pairs.size());
  for (const auto& [a, b] : pairs)  // Bonferroni's correction
    found.push_back(contrast(first, a, second, b, 0.05 / static_cast<double>(pairs.size())));
  return found;
}

}  // namespace freemessage::detail

#include "stats/importance.hpp"

#include <numeric>

#include "freemessage/math.hpp"
#include "stats/describe.hpp"
#include "stats/effects.hpp"

namespace freemessage::detail {
namespace {

/// The swept keys in sets that move as one.
std::vector<std::vector<size_t>> keys_by_factor(const RunRecord& record) {
  const std::vector<std::string>& swept = record.manifest.swept;
  const Json& sweep = record.provenance.study.find("sweep");
  std::vector<std::vector<size_t>> sets;
  for (size_t key = 0; key < swept.size(); ++key) {
    const auto pairs_with_last = [&](const Json& block) {
      return block.contains(swept[key]) && block.contains(swept[key - 1]);
    };
    if (key == 0 || !sweep.is_object() ||
        !std::ranges::any_of(sweep.find("paired"), pairs_with_last))
      sets.emplace_back();
    sets.back().push_back(key);
  }
  return sets;
}

/// Numbers lie at their values or their logarithms, whichever puts their median nearer to the
/// middle. Any other levels lie in their order.
std::vector<double> places_of(std::vector<double> values) {
  if (!search::all_finite(values)) {
    std::iota(values.begin(), values.end(), 0.0);
    return values;
  }
  const auto [low, high] = std::ranges::minmax(values);
  const double median = search::order_statistic(values, 0.5);
  if (low > 0 && median < (std::sqrt(low * high) + (low + high) / 2) / 2)
    std::ranges::transform(values, values.begin(), [](double value) { return fm::log(value); });
  return values;
}

Factor factor_of(const Manifest& manifest, const std::vector<size_t>& keys) {
  Factor factor;
  std::map<std::string, int> levels;
  std::vector<double> values;
  for (const ConfigManifest& config : manifest.configs) {
    std::string text;
    for (const size_t key : keys) text += dump(config.values[key]) + '\n';
    const auto [entry, fresh] = levels.try_emplace(text, static_cast<int>(levels.size()));
    const Json& first = config.values[keys[0]];
    if (fresh) values.push_back(first.is_number() && keys.size() == 1 ? first.number() : kNaN);
    factor.level.push_back(entry->second);
  }
  factor.places = places_of(std::move(values));
  const auto [low, high] = std::ranges::minmax(factor.places);
  for (double& place : factor.places) place = high > low ? 2 * (place - low) / (high - low) - 1 : 0;
  return factor;
}

/// Each configuration's objectives, without the replicates that halving dropped.
std::vector<std::vector<double>> outcomes_of(const RunRecord& record) {
  std::vector<std::vector<double>> all;
  double worst = kNaN;
  for (size_t config = 0; config < record.manifest.configs.size(); ++config) {
    std::vector<double>& own = all.emplace_back();
    for (u64 replicate = 0; replicate < record.manifest.configs[config].replicates; ++replicate) {
      const auto chain = record.ledger.record(config, replicate);
      if (chain[kStatus] != kDropped) worst = std::fmax(worst, own.emplace_back(chain[kObjective]));
    }
  }
  for (size_t config = 0; config < all.size(); ++config) {
    for (double& value : all[config])
      value = record.manifest.configs[config].sign() * (std::isnan(value) ? worst : value);
  }
  return all;
}

search::Matrix folds_of(const std::vector<std::vector<double>>& outcomes) {
  constexpr size_t kMostFolds = 8;  // more would hardly lower the error
  size_t count = kMostFolds;
  for (const std::vector<double>& own : outcomes) count = std::min(count, own.size());
  search::Matrix folds(static_cast<int>(count), static_cast<int>(outcomes.size()));
  for (int fold = 0; fold < folds.rows(); ++fold) {
    for (size_t config = 0; config < outcomes.size(); ++config) {
      double total = 0, taken = 0;
      for (size_t n = fold; n < outcomes[config].size(); n += count)
        total += outcomes[config][n], ++taken;
      folds[fold][config] = total / taken;
    }
    search::add_to(folds[fold], -search::mean(folds[fold]), search::Vector(outcomes.size(), 1));
  }
  return folds;
}

std::string name_of_keys(const Manifest& manifest, const std::vector<size_t>& keys) {
  std::string name;
  for (const size_t key : keys) name += (name.empty() ? "" : " & ") + manifest.swept[key];
  return name;
}

}  // namespace

double Importance::total(size_t key) const {
  double sum = 0;
  for (const Effect& effect : effects) sum += contains(effect.keys, key) ? effect.share : 0;
  return sum;
}

Importance importance_of(const RunRecord& record) {
  constexpr double kRounding = 1e-12;
  const Manifest& manifest = record.manifest;
  if (manifest.configs.size() < 2 || !record.provenance.complete || record.provenance.shards > 1)
    return {};
  const std::vector<std::vector<double>> outcomes = outcomes_of(record);
  const search::Matrix folds = folds_of(outcomes);
  if (folds.rows() == 0 || !search::all_finite(folds.numbers())) return {};
  std::vector<double> variances;
  variances.reserve(outcomes.size());
  for (const std::vector<double>& own : outcomes)
    variances.push_back(search::square(moments_of(own).deviation));
  const double of_seeds = moments_of(variances).mean;

  const std::vector<std::vector<size_t>> sets = keys_by_factor(record);
  std::vector<Factor> factors;
  double cells = 1;
  for (const std::vector<size_t>& keys : sets)
    cells *= search::length(factors.emplace_back(factor_of(manifest, keys)).places);
  const Json& sweep = record.provenance.study.find("sweep");
  const bool is_grid =
      cells == folds.columns() && !sweep.contains("random") && !sweep.contains("latin");
  EffectVariances found =
      is_grid ? effects_on_a_grid(factors, folds) : effects_by_fit(factors, folds);

  // Noise can take an estimate below 0, and the shares are to add up to 1 all the same.
  double explained = 0;
  for (double& each : found.of.numbers())
    explained += each = each > kRounding * found.whole ? std::max(0.0, each) : 0;
  const double rest = found.whole - explained > kRounding * found.whole
                          ? std::max(0.0, found.whole - explained)
                          : 0;
  const double total = explained + rest + std::fmax(0, of_seeds);
  if (!(total > 0 && std::isfinite(total))) return {};
  Importance importance{{}, rest / total, of_seeds / total};
  for (int a = 0; a < found.of.rows(); ++a) {
    importance.effects.push_back(
        {name_of_keys(manifest, sets[a]), sets[a], false, found.of[a][a] / total});
    for (int b = 0; b < a; ++b) {
      Effect& pair = importance.effects.emplace_back(
          Effect{name_of_keys(manifest, sets[b]) + " × " + name_of_keys(manifest, sets[a]), sets[b],
                 true, found.of[a][b] / total});
      pair.keys.insert(pair.keys.end(), sets[a].begin(), sets[a].end());
    }
  }
  std::ranges::stable_sort(importance.effects, std::greater(), &Effect::share);
  return importance;
}

}  // namespace freemessage::detail

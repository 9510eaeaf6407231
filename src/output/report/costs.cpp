// Figures of distributions: the objective across seeds, and the cost at a solution.
#include <numeric>

#include "output/report/figures.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

/// The outline of a histogram of the values in [low, high], as shares of all values.
std::vector<XY> histogram(const std::vector<double>& values, double low, double high, size_t bins) {
  const double width = (high - low) / static_cast<double>(bins);
  if (!(width > 0 && width < kInfinity)) return {};
  std::vector<double> shares(bins);
  for (const double value : values) {
    if (value >= low && value <= high)
      shares[std::min(bins - 1, static_cast<size_t>((value - low) / width))] +=
          1 / static_cast<double>(values.size());
  }
  std::vector<XY> outline{{low, 0}};
  for (size_t i = 0; i < bins; ++i) {
    outline.push_back({low + width * static_cast<double>(i), shares[i]});
    outline.push_back({low + width * static_cast<double>(i + 1), shares[i]});
  }
  outline.push_back({high, 0});
  return outline;
}

std::string seed_histogram(const Outcome& outcome) {
  std::vector<double> values =
      outcome.record.ledger.column(0, kObjective, outcome.record.manifest.configs[0].replicates);
  for (double& value : values) value *= outcome.record.manifest.configs[0].sign();
  std::erase_if(values, [](double value) { return std::isnan(value); });
  const Description& objective = outcome.configs[0].objective;
  Chart chart("Spread across seeds", {"objective"}, {"share of replicates"});
  const auto bins = static_cast<size_t>(
      std::clamp(std::sqrt(static_cast<double>(values.size())) * 1.5, 4.0, 40.0));
  chart.area(histogram(values, objective.min, objective.max, bins), series_colour(0), 0.7);
  return chart.render(fmt::format("The objective of {}.", counted(values.size(), "replicate")));
}

/// The kept costs in the order drawn, without the penalty on x where the cost has one.
std::vector<double> kept_losses(const Outcome& outcome, u32 config) {
  const Json& sigma = outcome.record.manifest.configs[config].penalty;
  const auto x = outcome.record.ledger.xavg(config, 0);
  const double penalty =
      sigma.is_null()
          ? 0
          : to_number(sigma) / 2 * std::inner_product(x.begin(), x.end(), x.begin(), 0.0);
  std::vector<double> losses;
  for (const double cost : outcome.record.ledger.costs(config)) {
    if (std::isfinite(cost - penalty))
      losses.push_back(outcome.record.manifest.configs[config].sign() * cost - penalty);
  }
  return losses;
}

/// The configurations whose costs are compared: when SGD ran, it and the middle one of the rest.
std::vector<u32> compared(const Outcome& outcome) {
  const Manifest& manifest = outcome.record.manifest;
  const auto eligible = [&](u32 config) {
    return config < kKeptConfigs && outcome.record.ledger.ok(config, 0);
  };
  const std::vector<u32> all = featured(outcome, kKeptConfigs, eligible);
  const auto method = [&](u32 config) {
    return display(manifest.setting(config, "solver.method"));
  };
  const auto neutral =
      std::find_if(all.begin(), all.end(), [&](u32 config) { return method(config) == "sgd"; });
  std::vector<u32> averse;
  std::copy_if(all.begin(), all.end(), std::back_inserter(averse), [&](u32 config) {
    return method(config) == method(all[0]) && method(config) != "sgd" &&
           to_number(manifest.setting(config, "risk.c")) > 0;
  });
  if (neutral != all.end() && !averse.empty()) return {*neutral, averse[averse.size() / 2]};
  // Within one objective, only the winner's costs are of interest.
  const auto leads = [&](u32 config) {
    return eligible(config) &&
           outcome.rankings[manifest.configs[config].objective].standings[0].config == config;
  };
  return featured(outcome, 4, leads);
}

}  // namespace

std::string spread_figure(const Outcome& outcome) {
  if (outcome.configs.size() == 1) return seed_histogram(outcome);
  const Manifest& manifest = outcome.record.manifest;
  const std::vector<u32> configs =
      featured(outcome, 8, [&](u32 config) { return outcome.configs[config].survivors > 1; });
  const bool comparable = outcome.rankings.size() == 1;
  Scale across{"configuration"};
  for (const u32 config : configs) across.categories.push_back(std::to_string(config));
  Chart chart("Spread across seeds", across,
              {comparable ? "objective" : "objective minus its median"});
  for (size_t i = 0; i < configs.size(); ++i) {
    const Description& d = outcome.configs[configs[i]].objective;
    const double x = static_cast<double>(i) + 0.5;
    const double shift = comparable ? 0 : d.median;
    chart.line({{x, d.q05 - shift}, {x, d.q95 - shift}}, {series_colour(i)});
    chart.box({x - 0.25, d.q25 - shift}, {x + 0.25, d.q75 - shift}, series_colour(i), 0.55,
              manifest.label(configs[i]));
    chart.line({{x - 0.25, d.median - shift}, {x + 0.25, d.median - shift}}, {"#111", 2});
    chart.legend(fmt::format("{}: {}", configs[i], manifest.label(configs[i])),
                 {series_colour(i), 3});
  }
  return chart.render("Boxes hold half of the replicates, and whiskers nine in ten.");
}

std::string cost_figures(const Outcome& outcome) {
  constexpr size_t kDrawn = 300;
  const Manifest& manifest = outcome.record.manifest;
  const std::vector<u32> configs = compared(outcome);
  if (configs.empty()) return {};
  const bool penalised = to_number(manifest.configs[configs[0]].penalty) > 0;
  const std::string noun = penalised ? "prediction loss" : "cost";
  std::vector<double> pooled;
  for (const u32 config : configs) {
    for (const double loss : kept_losses(outcome, config)) pooled.push_back(loss);
  }
  sort_numbers(pooled);

  Chart samples("The " + noun + ", sample by sample", {"sample"}, {noun});
  Chart shares("Histogram of the " + noun, {noun}, {"share of samples"});
  for (size_t i = 0; i < configs.size(); ++i) {
    const std::vector<double> losses = kept_losses(outcome, configs[i]);
    std::vector<XY> path;
    for (size_t n = 0; n < std::min(kDrawn, losses.size()); ++n)
      path.push_back({static_cast<double>(n), losses[n]});
    samples.line(path, {series_colour(i), 1});
    const std::vector<XY> bars = histogram(losses, quantile(pooled, 0), quantile(pooled, 0.99), 40);
    shares.area(bars, series_colour(i), 0.25);
    shares.line(bars, {series_colour(i)});
    if (outcome.configs.size() == 1) continue;
    for (Chart* chart : {&samples, &shares})
      chart->legend(manifest.label(configs[i]), {series_colour(i), 3});
  }
  const std::string caption = fmt::format("At the averaged iterate of replicate 0{}.",
                                          penalised ? "; the cost without its penalty on x" : "");
  return samples.render(caption) + shares.render(caption + " The highest 1% is cut off.");
}

}  // namespace freemessage::detail

// Figures from the traces.
#include "output/report/figures.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

bool is_traced(const Outcome& outcome, u32 config) {
  return outcome.record.ledger.traced_replicates(config) > 0 &&
         outcome.record.manifest.configs[config].steps > 0;
}

/// The swept values, but for the method.
std::string panel_title(const Manifest& manifest, u32 config) {
  const std::string label = manifest.label(config, {"solver.method"});
  return label.empty() ? "Iterate paths" : "Iterate paths at " + label;
}

/// The lowest objective in the traces of each objective's configurations.
std::vector<double> lowest_traced(const Outcome& outcome) {
  const Manifest& manifest = outcome.record.manifest;
  const Ledger& ledger = outcome.record.ledger;
  std::vector<double> lowest(outcome.rankings.size(), kNaN);
  for (const u32 config : manifest.trace.configs) {
    double& own = lowest[manifest.configs[config].objective];
    const size_t points = manifest.trace_steps(config).size();
    for (size_t replicate = 0; replicate < ledger.traced_replicates(config); ++replicate) {
      for (size_t point = 0; point < points; ++point)
        own = std::fmin(own, ledger.trace(config, replicate, point)[0]);
    }
  }
  return lowest;
}

std::string draw_paths(const Outcome& outcome, const std::string& title,
                       const std::vector<u32>& configs) {
  constexpr size_t kMostCoordinates = 8;
  static const std::map<std::string, std::string> dashes = {
      {"message", "7 3"}, {"sgd", "1.5 3"}, {"adaptive", "10 3 2 3"}};
  const Manifest& manifest = outcome.record.manifest;
  const std::vector<std::string>& names = manifest.names(configs[0]);
  if (names.empty()) return {};
  const size_t shown = std::min(names.size(), kMostCoordinates);
  Chart chart(title, {"step", manifest.trace.logarithmic}, {"coordinate of x"});
  for (const u32 config : configs) {
    const std::string method = display(manifest.setting(config, "solver.method"));
    const std::string dash = configs.size() > 1 && dashes.contains(method) ? dashes.at(method) : "";
    const std::vector<u64> steps = manifest.trace_steps(config);
    for (size_t i = 0; i < shown; ++i) {
      std::vector<XY> path;
      for (const size_t point : drawn_points(steps.size()))
        path.push_back({static_cast<double>(steps[point]),
                        outcome.record.ledger.trace(config, 0, point)[1 + i]});
      chart.line(path, {series_colour(i), 1.3, dash});
    }
    if (configs.size() > 1) chart.legend(method, {"#555", 1.6, dash});
  }
  for (size_t i = 0; i < shown; ++i) chart.legend("x." + names[i], {series_colour(i), 3});
  return chart.render(shown < names.size() ? fmt::format("Replicate 0; the first {} of {}.", shown,
                                                         counted(names.size(), "coordinate"))
                                           : "Replicate 0.");
}

}  // namespace

std::vector<size_t> drawn_points(size_t points) {
  const size_t count = std::min<size_t>(points, 200);
  std::vector<size_t> chosen;
  for (size_t i = 0; i < count; ++i)
    chosen.push_back(count == 1 ? 0 : i * (points - 1) / (count - 1));
  return chosen;
}

std::string convergence_figure(const Outcome& outcome) {
  const Manifest& manifest = outcome.record.manifest;
  const Ledger& ledger = outcome.record.ledger;
  struct Series {
    u32 config;
    std::vector<XY> median, low, high;
  };
  std::vector<Series> all;
  const std::vector<double> lowest = lowest_traced(outcome);
  for (const u32 config : featured(outcome, 8, [&](u32 c) { return is_traced(outcome, c); })) {
    Series& series = all.emplace_back(Series{config, {}, {}, {}});
    const std::vector<u64> steps = manifest.trace_steps(config);
    for (const size_t point : drawn_points(steps.size())) {
      std::vector<double> values;
      for (size_t replicate = 0; replicate < ledger.traced_replicates(config); ++replicate)
        values.push_back(ledger.trace(config, replicate, point)[0] -
                         lowest[manifest.configs[config].objective]);
      sort_numbers(values);
      if (values.empty()) continue;
      const auto evaluations =
          static_cast<double>(steps[point] * manifest.configs[config].evaluations_per_step);
      series.median.push_back({evaluations, quantile(values, 0.5)});
      series.low.push_back({evaluations, quantile(values, 0.1)});
      series.high.push_back({evaluations, quantile(values, 0.9)});
    }
  }
  Chart chart("Convergence", {"evaluations", true}, {"objective's gap to the best seen", true});
  for (size_t i = 0; i < all.size(); ++i) {
    all[i].low.insert(all[i].low.end(), all[i].high.rbegin(), all[i].high.rend());
    chart.area(all[i].low, series_colour(i), 0.18);
    const bool is_best =
        outcome.rankings.size() == 1 && outcome.rankings[0].winner() == all[i].config;
    chart.line(all[i].median, {series_colour(i), is_best && all.size() > 1 ? 3.2 : 1.6});
    if (outcome.configs.size() > 1)
      chart.legend((is_best ? "best: " : "") + manifest.label(all[i].config),
                   {series_colour(i), 3});
  }
  return chart.render(fmt::format(
      "How far the iterate's objective is from the best that any trace reached: the median over "
      "{}, in a "
      "band from the 10% to the 90% quantile.{}",
      counted(manifest.trace.replicates, "traced replicate"),
      all.size() < outcome.configs.size() ? " Of the traced configurations, the best are shown."
                                          : ""));
}

std::string so_far_figure(const Outcome& outcome) {
  Chart chart("The run so far", {"evaluations of all chains"}, {"objective"});
  std::vector<XY> path;
  for (const std::vector<double>& look : outcome.record.provenance.so_far)
    path.push_back({look[0], look[1]});
  chart.line(path, {series_colour(0)});
  return chart.render(
      "A rough objective of the first running chain. It jumps when the next chains begin.");
}

std::string gradient_figure(const Outcome& outcome) {
  const Manifest& manifest = outcome.record.manifest;
  const Ledger& ledger = outcome.record.ledger;
  if (!manifest.trace.quasigradient) return {};
  Chart chart("The quasigradient", {"evaluations", true}, {"length", true});
  size_t colour = 0;
  for (const u32 config : featured(outcome, 4, [&](u32 c) { return is_traced(outcome, c); })) {
    const std::vector<u64> steps = manifest.trace_steps(config);
    std::vector<XY> signal, noise;
    for (const size_t point : drawn_points(steps.size())) {
      std::vector<double> squares, variances;
      for (size_t replicate = 0; replicate < ledger.traced_replicates(config); ++replicate) {
        const auto own = ledger.gradient(config, replicate, point);
        squares.push_back(own[0] * own[0] - own[1]), variances.push_back(own[1]);
      }
      const auto evaluations =
          static_cast<double>(steps[point] * manifest.configs[config].evaluations_per_step);
      signal.push_back({evaluations, std::sqrt(std::max(0.0, moments_of(squares).mean))});
      noise.push_back({evaluations, std::sqrt(moments_of(variances).mean)});
    }
    chart.line(signal, {series_colour(colour)});
    chart.line(noise, {series_colour(colour), 1.6, "5 3"});
    if (outcome.configs.size() > 1)
      chart.legend(manifest.label(config), {series_colour(colour), 3});
    ++colour;
  }
  return chart.render(
      "Solid: the length of G's mean, which 64 draws cannot tell below a tenth of its noise. "
      "Dashed: that noise, the root of G's variance.");
}

std::string path_figures(const Outcome& outcome) {
  const Manifest& manifest = outcome.record.manifest;
  const auto method = [&](u32 config) {
    return display(manifest.setting(config, "solver.method"));
  };
  const auto eligible = [&](u32 config) {
    return is_traced(outcome, config) && outcome.record.ledger.ok(config, 0);
  };
  const std::vector<u32> configs = featured(
      outcome,
      contains(manifest.swept, "solver.method") ? 12 : std::min<size_t>(4, outcome.rankings.size()),
      eligible);
  std::vector<std::string> titles;
  std::map<std::string, std::vector<u32>> panels;
  for (const u32 config : configs)
    panels[titles[intern(titles, panel_title(manifest, config))]].push_back(config);
  titles.resize(std::min<size_t>(titles.size(), 4));

  // SGD ignores the risk, so it is the yardstick in every panel of its problem.
  const auto neutral = std::find_if(configs.begin(), configs.end(),
                                    [&](u32 config) { return method(config) == "sgd"; });
  std::string html;
  for (const std::string& title : titles) {
    std::vector<u32>& panel = panels[title];
    std::erase_if(panel, [&, first = panel[0]](u32 config) {
      return manifest.configs[config].problem != manifest.configs[first].problem;
    });
    const bool has_neutral = std::any_of(panel.begin(), panel.end(),
                                         [&](u32 config) { return method(config) == "sgd"; });
    if (!has_neutral && neutral != configs.end() &&
        manifest.configs[*neutral].problem == manifest.configs[panel[0]].problem)
      panel.push_back(*neutral);
    html += draw_paths(outcome, title, panel);
  }
  return html;
}

}  // namespace freemessage::detail

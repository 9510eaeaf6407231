// Figures across configurations.
#include "output/report/figures.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

constexpr size_t kMostMarks = 5000;

/// A swept key along an axis.
struct Dimension {
  size_t key;
  std::vector<Json> values;  // distinct; numbers in rising order
  std::map<std::string, size_t> positions;
  bool numeric = true;

  Dimension(const Manifest& manifest, size_t index) : key(index) {
    for (const ConfigManifest& config : manifest.configs) {
      if (positions.try_emplace(dump(config.values[key])).second)
        values.push_back(config.values[key]);
      numeric = numeric && config.values[key].is_number();
    }
    if (numeric)
      std::sort(values.begin(), values.end(),
                [](const Json& a, const Json& b) { return a.number() < b.number(); });
    for (size_t i = 0; i < values.size(); ++i) positions[dump(values[i])] = i;
  }

  [[nodiscard]] double cell(const ConfigManifest& config) const {
    return static_cast<double>(positions.at(dump(config.values[key])));
  }
  [[nodiscard]] double place(const ConfigManifest& config, bool in_cells) const {
    return numeric && !in_cells ? to_number(config.values[key]) : cell(config) + 0.5;
  }

  [[nodiscard]] Scale scale(const Manifest& manifest, bool in_cells) const {
    Scale scale{manifest.swept[key]};
    if (numeric && !in_cells) {
      scale.logarithmic = to_number(values.front()) > 0 &&
                          to_number(values.back()) >= 30 * to_number(values.front());
    } else {
      for (const Json& value : values)
        scale.categories.push_back(value.is_number_float() ? rounded(to_number(value), 3)
                                                           : brief(value));
    }
    return scale;
  }
};

std::string tip(const Outcome& outcome, u32 config) {
  const ConfigStats& stats = outcome.configs[config];
  return fmt::format("{}: objective {} ({})", shorten(outcome.record.manifest.label(config), 120),
                     rounded(stats.objective.moments.mean), name_of(stats.standing.verdict));
}

/// The positive differences from the winner that colours and axes span, leaving out wild ones.
std::pair<double, double> difference_range(const Outcome& outcome) {
  std::vector<double> differences;
  for (const ConfigStats& stats : outcome.configs) {
    if (stats.standing.difference > 0) differences.push_back(stats.standing.difference);
  }
  sort_numbers(differences);
  if (differences.empty()) return {1, 1};
  return {differences.front(), std::min(differences.back(), 1e6 * quantile(differences, 0.25))};
}

std::string one_key(const Outcome& outcome, const Dimension& across) {
  const Manifest& manifest = outcome.record.manifest;
  const auto [least, most] = difference_range(outcome);
  const bool logarithmic = most > 50 * least;
  Chart chart("The sweep", across.scale(manifest, false),
              {"objective's gap to the best", logarithmic});
  static const std::map<Verdict, size_t> colours = {
      {Verdict::best, 1},    {Verdict::tie, 4},       {Verdict::worse, 0},
      {Verdict::dropped, 7}, {Verdict::regressed, 6}, {Verdict::infeasible, 5}};
  std::vector<u32> configs = featured(outcome, kMostMarks, [&](u32 config) {
    return outcome.configs[config].standing.verdict != Verdict::failed;
  });
  std::stable_partition(configs.begin(), configs.end(), [&](u32 config) {
    return outcome.configs[config].standing.verdict != Verdict::best;
  });
  for (const u32 config : configs) {
    const Standing& standing = outcome.configs[config].standing;
    const double height = std::clamp(standing.difference, logarithmic ? least / 2 : -most, most);
    chart.dot({across.place(manifest.configs[config], false), height},
              series_colour(colours.at(standing.verdict)), tip(outcome, config),
              configs.size() > 100 && standing.verdict != Verdict::best ? 2.2 : 4.5);
  }
  for (const auto& [verdict, colour] : colours) {
    if (verdict == Verdict::best || outcome.rankings[0].count(verdict) > 0)
      chart.legend(name_of(verdict), {series_colour(colour), 6});
  }
  return chart.render(
      fmt::format("Paired differences in the mean objective; failed configurations are left out.{}",
                  logarithmic ? " The best, at zero, is drawn at the foot of the axis." : ""));
}

std::string two_keys(const Outcome& outcome, const Dimension& across, const Dimension& up) {
  const Manifest& manifest = outcome.record.manifest;
  const size_t cells = across.values.size() * up.values.size();
  const bool grid = cells <= kMostMarks && (cells <= 2 * manifest.configs.size() || cells <= 64);
  const auto [least, most] = difference_range(outcome);
  Chart chart("The sweep", across.scale(manifest, grid), up.scale(manifest, grid));

  // Where other keys put several configurations in one place, the best stands for them.
  std::set<std::pair<double, double>> taken;
  std::vector<std::pair<XY, u32>> winners;
  for (const Ranking& ranking : outcome.rankings) {
    for (const Standing& standing : ranking.standings) {
      const XY at{across.place(manifest.configs[standing.config], grid),
                  up.place(manifest.configs[standing.config], grid)};
      if (taken.size() == kMostMarks || !taken.emplace(at.x, at.y).second) continue;
      const std::string colour =
          standing.verdict == Verdict::failed
              ? "#c8c8c8"
              : ramp_colour(std::log(standing.difference / least) / std::log(most / least));
      if (grid)
        chart.box({at.x - 0.5, at.y - 0.5}, {at.x + 0.5, at.y + 0.5}, colour, 1,
                  tip(outcome, standing.config));
      else
        chart.dot(at, colour, tip(outcome, standing.config), 3.5);
      if (standing.verdict == Verdict::best) winners.emplace_back(at, standing.config);
    }
  }
  for (const auto& [at, config] : winners) chart.dot(at, series_colour(1), tip(outcome, config));
  chart.colour_bar("behind the best by " + rounded(least, 2), rounded(most, 2));
  chart.legend("best", {series_colour(1), 6});
  if (outcome.failures > 0) chart.legend("failed", {"#c8c8c8", 6});
  return chart.render(fmt::format(
      "The mean objective's gap to the best{}, on a logarithmic scale.{}",
      outcome.rankings.size() > 1 ? " of the same objective" : "",
      manifest.swept.size() > 2
          ? " These two keys matter most. Each place shows its best configuration over the others."
          : ""));
}

}  // namespace

std::vector<u32> featured(const Outcome& outcome, size_t most,
                          const std::function<bool(u32)>& eligible) {
  std::vector<std::pair<size_t, u32>> by_place;
  for (const Ranking& ranking : outcome.rankings) {
    size_t place = 0;
    for (const Standing& standing : ranking.standings) {
      if (outcome.configs[standing.config].survivors > 0 && eligible(standing.config))
        by_place.emplace_back(place++, standing.config);
    }
  }
  std::sort(by_place.begin(), by_place.end());
  // If even the winners are too many, they are taken at even intervals.
  const size_t winners = std::count_if(by_place.begin(), by_place.end(),
                                       [](const auto& entry) { return entry.first == 0; });
  std::vector<u32> configs;
  for (size_t i = 0; i < std::min(most, by_place.size()); ++i)
    configs.push_back(
        by_place[winners > most && most > 1 ? i * (winners - 1) / (most - 1) : i].second);
  std::sort(configs.begin(), configs.end());
  return configs;
}

std::string sweep_figure(const Outcome& outcome) {
  const Manifest& manifest = outcome.record.manifest;
  if (outcome.rankings.size() == outcome.configs.size() || manifest.swept.empty()) return {};
  std::vector<Dimension> dimensions;
  for (size_t k = 0; k < manifest.swept.size(); ++k) dimensions.emplace_back(manifest, k);
  std::ranges::stable_sort(dimensions, std::greater(), [&](const Dimension& each) {
    return std::pair(outcome.importance.total(each.key), each.values.size());
  });
  return dimensions.size() == 1 || dimensions[1].values.size() == 1
             ? one_key(outcome, dimensions[0])
             : two_keys(outcome, dimensions[0], dimensions[1]);
}

std::string frontier_figure(const Outcome& outcome) {
  const std::vector<u32> configs = featured(outcome, kMostMarks, [&](u32 config) {
    return outcome.configs[config].standing.verdict == Verdict::best;
  });
  if (configs.size() < 2) return {};
  const bool by_tail = is_about_cvar(outcome.record.manifest);
  const double sign = outcome.record.manifest.configs[0].sign();
  const auto point = [&](u32 config) {
    const CostStats& cost = outcome.configs[config].cost;
    return XY{by_tail ? cost.tail_mean : cost.deviation, cost.mean};
  };
  std::vector<XY> points, efficient;
  std::transform(configs.begin(), configs.end(), std::back_inserter(points), point);
  std::erase_if(points, [](const XY& p) { return std::isnan(p.x + p.y); });
  std::sort(points.begin(), points.end(),
            [&](const XY& a, const XY& b) { return (by_tail ? sign : 1) * (a.x - b.x) < 0; });
  for (const XY& next : points) {
    if (efficient.empty() || sign * next.y < sign * efficient.back().y) efficient.push_back(next);
  }
  Chart chart("The price of risk aversion",
              {by_tail ? "CVaR of the cost" : "deviation of the cost"}, {"mean cost"});
  chart.line(efficient, {"#999", 1.2});
  const bool named = configs.size() <= 8;
  for (size_t i = 0; i < configs.size(); ++i) {
    const std::string colour =
        named ? series_colour(i)
              : ramp_colour(0.8 * static_cast<double>(i) / static_cast<double>(configs.size()));
    chart.dot(point(configs[i]), colour, tip(outcome, configs[i]), named ? 5.5 : 3);
    if (named || i == 0 || i + 1 == configs.size())
      chart.legend(outcome.record.manifest.label(configs[i]), {colour, 6});
  }
  return chart.render(
      "The best configuration of each objective. The line joins those that no other beats on both "
      "counts.");
}

}  // namespace freemessage::detail

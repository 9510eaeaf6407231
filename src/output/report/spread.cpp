// How the spread of the solution across seeds falls with the budget and with the minibatch.
#include "output/report/figures.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

constexpr size_t kMostCurves = 8;

struct Curve {
  std::string label;
  std::vector<XY> points;
};

/// The root of the coordinates' total variance across replicates.
double total_spread(const std::vector<Moments>& coordinates) {
  double variance = 0;
  for (const Moments& moments : coordinates) variance += moments.deviation * moments.deviation;
  return std::sqrt(variance);
}

std::string draw_curves(const std::string& title, const std::string& across, const std::string& up,
                        std::vector<Curve> curves, const std::string& caption) {
  for (Curve& curve : curves) {
    std::erase_if(curve.points, [](const XY& point) { return !(point.x > 0 && point.y > 0); });
    std::stable_sort(curve.points.begin(), curve.points.end(),
                     [](const XY& a, const XY& b) { return a.x < b.x; });
  }
  std::erase_if(curves, [](const Curve& curve) {
    return curve.points.empty() || curve.points.front().x == curve.points.back().x;
  });
  if (curves.empty()) return {};
  curves.resize(std::min(curves.size(), kMostCurves));
  Chart chart(title, {across, true}, {up, true});
  const XY first = curves[0].points.front(), last = curves[0].points.back();
  const Stroke guide{"#777", 1.2, "5 4"};
  chart.line({{first.x, last.y * std::sqrt(last.x / first.x)}, last}, guide);
  for (size_t i = 0; i < curves.size(); ++i) {
    chart.line(curves[i].points, {series_colour(i)});
    for (const XY& point : curves[i].points) {
      if (curves[i].points.size() <= 16) chart.dot(point, series_colour(i), {}, 3.5);
    }
    if (!curves[i].label.empty()) chart.legend(curves[i].label, {series_colour(i), 3});
  }
  chart.legend("1/sqrt(" + across + ")", guide);
  return chart.render(caption);
}

/// A curve for each set of configurations that differ only in the listed keys.
std::vector<Curve> curves_along(const Outcome& outcome, const std::vector<std::string>& keys,
                                const std::function<XY(u32)>& point) {
  const Manifest& manifest = outcome.record.manifest;
  if (std::ranges::none_of(keys,
                           [&](const std::string& key) { return contains(manifest.swept, key); }))
    return {};
  std::vector<Curve> curves;
  std::map<std::string, size_t> places;
  for (u32 config = 0; config < manifest.configs.size(); ++config) {
    const std::string label = manifest.label(config, keys);
    const auto [place, fresh] = places.try_emplace(label, curves.size());
    if (fresh) curves.push_back({label, {}});
    curves[place->second].points.push_back(point(config));
  }
  return curves;
}

Curve traced_spread(const Outcome& outcome, u32 config) {
  const Manifest& manifest = outcome.record.manifest;
  const Ledger& ledger = outcome.record.ledger;
  Curve curve{manifest.label(config), {}};
  const std::vector<u64> steps = manifest.trace_steps(config);
  for (const size_t point : drawn_points(steps.size())) {
    std::vector<Moments> coordinates;
    for (size_t i = 0; i < manifest.dimension(config); ++i) {
      std::vector<double> values;
      for (size_t replicate = 0; replicate < ledger.traced_replicates(config); ++replicate)
        values.push_back(ledger.trace(config, replicate, point)[1 + i]);
      coordinates.push_back(moments_of(values));
    }
    curve.points.push_back(
        {static_cast<double>(steps[point] * manifest.configs[config].evaluations_per_step),
         total_spread(coordinates)});
  }
  return curve;
}

}  // namespace

std::string budget_figure(const Outcome& outcome) {
  const Manifest& manifest = outcome.record.manifest;
  const std::string title = "Spread against the budget";
  std::string swept =
      draw_curves(title, "evaluations", "spread of the solution",
                  curves_along(outcome, {"run.evaluations", "run.steps"},
                               [&](u32 config) -> XY {
                                 const ConfigManifest& own = manifest.configs[config];
                                 return {static_cast<double>(own.steps * own.evaluations_per_step),
                                         total_spread(outcome.configs[config].xavg)};
                               }),
                  "The root mean square distance of the replicates' answers from their mean.");
  if (!swept.empty()) return swept;
  std::vector<Curve> curves;
  for (const u32 config : featured(outcome, kMostCurves, [&](u32 c) {
         return outcome.record.ledger.traced_replicates(c) > 1;
       }))
    curves.push_back(traced_spread(outcome, config));
  return draw_curves(
      title, "evaluations", "spread of the iterate", curves,
      "The root mean square distance of the traced iterates from their mean. A "
      "constant step size levels it off; sweep run.evaluations to see the answer's.");
}

std::string minibatch_figure(const Outcome& outcome) {
  const Manifest& manifest = outcome.record.manifest;
  const auto size = [&](u32 config, const char* key) {
    const Json value = manifest.setting(config, key);
    return value.is_null() ? 1 : to_number(value);
  };
  std::vector<Curve> curves;
  for (const char* key : {"solver.batch", "solver.directions"}) {
    for (Curve& curve : curves_along(outcome, {key}, [&](u32 config) -> XY {
           return {size(config, key), total_spread(outcome.configs[config].x)};
         })) {
      curve.label =
          fmt::format("more {}{}{}", key == std::string("solver.batch") ? "samples" : "directions",
                      curve.label.empty() ? "" : ", at ", curve.label);
      curves.push_back(std::move(curve));
    }
  }
  return draw_curves(
      "Spread against the minibatch", "minibatch", "spread of the last iterate", curves,
      "The root mean square distance of the replicates' last iterates from their mean.");
}

}  // namespace freemessage::detail

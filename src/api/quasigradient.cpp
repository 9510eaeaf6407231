#include "run/quasigradient.hpp"

#include "api/session.hpp"
#include "api/warm_start.hpp"
#include "freemessage/analysis.hpp"
#include "output/cells.hpp"
#include "output/output.hpp"
#include "support/access.hpp"
#include "support/text.hpp"

namespace freemessage {
namespace detail {
namespace {

void check_measurement(const Plan& plan, const Measurement& measurement) {
  constexpr u64 kFewestDraws = 128, kMostDraws = u64{1} << 30;  // f32 counts each chain's exactly
  if (measurement.draws < kFewestDraws || measurement.draws > kMostDraws)
    reject("draws must be between {} and {}, but is {}", kFewestDraws, kMostDraws,
           measurement.draws);
  for (const Group& group : plan.groups) {
    if (!has_quasigradient(group))
      reject(
          "configuration {} has no quasigradient to measure; that takes the semideviation, and the "
          "method free-message, message, sgd or adaptive",
          group.configs[0]);
    for (const std::vector<double>& x : measurement.at) {
      if (std::ssize(x) != group.shape.dimension || !search::all_finite(x))
        reject("a point must be {} finite numbers, but one has {}", group.shape.dimension,
               search::all_finite(x) ? counted(x.size(), "number") : "a NaN or an infinity");
    }
  }
}

void put_header(ColumnCells& cells, const Manifest& manifest) {
  cells.text("config"), cells.text("point");
  for (const std::string& key : manifest.swept) cells.text(key);
  cells.text("evaluations");
  for (const std::string& name : split("variance bias cosine samples_part directions_part", ' '))
    cells.text(name), cells.text(name + "_error");
  for (const std::string& name :
       split("gradient_norm y z best_batch best_directions best_gain", ' '))
    cells.text(name);
  cells.end_row();
}

void put_row(ColumnCells& cells, const Manifest& manifest, u32 config, size_t point,
             const GradientFindings& found) {
  cells.count(config), cells.count(point);
  for (const Json& value : manifest.configs[config].values) cells.setting(value, display(value));
  cells.count(manifest.configs[config].evaluations_per_step);
  for (const Estimate& each :
       {found.variance, found.bias, found.cosine, found.of_samples, found.of_directions})
    cells.number(each.value), cells.number(each.error);
  for (const double value : {found.gradient_norm, found.y, found.z}) cells.number(value);
  cells.count(found.best_batch), cells.count(found.best_directions), cells.number(found.best_gain);
  cells.end_row();
}

std::string advice(const Manifest& manifest, u32 config, const GradientFindings& found) {
  constexpr double kClearGain = 1.05;
  const bool is_sweep = manifest.configs.size() > 1;
  std::string text =
      is_sweep
          ? fmt::format("At the first point, {} showed the least variance for each evaluation. ",
                        manifest.label(config))
          : "";
  text += fmt::format(
      "Its G has a noise of {} on a gradient of {}, and the directions make {:.0f}% of the "
      "variance. ",
      rounded(std::sqrt(found.variance.value), 3), rounded(found.gradient_norm, 3),
      found.variance.value > 0 ? 100 * found.of_directions.value / found.variance.value : 0.0);
  return text +
         (found.best_gain > kClearGain
              ? fmt::format("batch = {} with directions = {} would give {} times less "
                            "for each evaluation.",
                            found.best_batch, found.best_directions, rounded(found.best_gain, 2))
              : "No other number of directions does clearly better.");
}

}  // namespace
}  // namespace detail

Analysis quasigradient(const Study& study, const Measurement& measurement, const Options& options) {
  using namespace detail;  // NOLINT(google-build-using-namespace): this joins its parts
  if (!options.out.empty() || options.shards > 1)
    reject("a quasigradient's table has no directory and no shards");
  const Plan plan = signed_plan(warmed(Access::document(study)), options);
  const Manifest& manifest = plan.manifest;
  check_measurement(plan, measurement);
  std::vector<std::string> notes = manifest.notes;
  // A few short chains never repay a GPU, so only a request gets one.
  const std::unique_ptr<Backend> backend =
      options.backend == "auto" && options.devices.empty() && options.kernel == "auto"
          ? make_cpu_backend(options)
          : make_backend(plan, options, notes);
  tell(options, notes);
  Evaluator evaluator(*backend);
  Driver driver(plan, evaluator, [&](double, double) {
    if (*stop_flag(options) != 0) throw Stopped{};
  });
  GradientMeter meter(plan, driver, measurement.draws);
  ColumnCells cells(manifest);
  put_header(cells, manifest);
  std::string finding;
  double least = kInfinity;
  try {
    for (u32 config = 0; config < plan.configs.size(); ++config) {
      for (size_t point = 0; point < std::max<size_t>(1, measurement.at.size()); ++point) {
        std::vector<double> x =
            measurement.at.empty() ? *plan.configs[config].start : measurement.at[point];
        if (!measurement.at.empty()) to_solvers_units(manifest.variables(config), x);
        const GradientFindings found = meter.measure(config, x);
        put_row(cells, manifest, config, point, found);
        const double work = found.variance.value *
                            static_cast<double>(manifest.configs[config].evaluations_per_step);
        if (point == 0 && work < least) least = work, finding = advice(manifest, config, found);
      }
    }
  } catch (const Stopped&) {
    throw Interrupted("interrupted");
  }
  return {cells.take(), finding};
}

}  // namespace freemessage

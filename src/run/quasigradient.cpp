#include "run/quasigradient.hpp"

#include <bit>

#include "stats/describe.hpp"
#include "support/limits.hpp"

namespace freemessage::detail {
namespace {

constexpr u64 kTallyingChains = 64;  // whose spread gives a standard error to within a tenth

Estimate mean_over(const std::vector<Tallied>& chains, double Tallied::*member) {
  std::vector<double> values;
  values.reserve(chains.size());
  for (const Tallied& chain : chains) values.push_back(chain.*member);
  const Moments moments = moments_of(values);
  return moments.count < chains.size() ? Estimate{}
                                       : Estimate{moments.mean, moments.standard_error()};
}

/// The mean product of two different chains' misses is the squared bias, without their noise. Its
/// variance is that of such a U-statistic, to which the true gradient's own error adds.
Estimate bias_of(const std::vector<Tallied>& chains, const std::vector<double>& gradient,
                 double gradient_variance) {
  using search::dot;
  const auto count = static_cast<double>(chains.size());
  search::Vector mean(gradient.size());
  for (const Tallied& chain : chains) search::add_to(mean, 1 / count, chain.mean);
  const search::Vector miss = search::plus(mean, -1, gradient);
  std::vector<search::Vector> offsets;
  double noise = 0, along = 0, cross = 0;  // tr C, b'Cb and tr C^2, for the covariance C of `mean`
  const double scale = 1 / (count * (count - 1));
  for (const Tallied& chain : chains) {
    const search::Vector own = search::plus(chain.mean, -1, mean);
    noise += scale * dot(own, own);
    along += scale * search::square(dot(own, miss));
    for (const search::Vector& other : offsets)
      cross += 2 * search::square(scale * dot(own, other));
    offsets.push_back(own);
  }
  const double square = std::max(0.0, dot(miss, miss) - noise - gradient_variance);
  const double error = std::sqrt(4 * std::max(0.0, along - cross) + 2 * cross);
  return {std::sqrt(square),
          std::hypot(std::sqrt(square + error) - std::sqrt(square), std::sqrt(gradient_variance))};
}

/// variance = rest + falling / directions, through two measurements.
struct Hyperbola {
  Hyperbola(Estimate with_one, Estimate with_many, double many)
      : falling((with_one.value - with_many.value) / (1 - 1 / many)),
        rest{with_one.value - falling,
             std::hypot(many * with_many.error, with_one.error) / (many - 1)} {}

  [[nodiscard]] double at(int directions) const { return rest.value + falling / directions; }
  /// Advice must not rest on a part that is small only by chance.
  void raise_rest_to_its_error() { rest.value = std::max(rest.value, rest.error); }

  double falling;
  Estimate rest;
};

}  // namespace

u64 GradientMeter::scoring_samples(const Group& group) const {
  // Evenly spread, 16 for each draw leave an error well below that of the draws' own mean.
  constexpr u64 kForADraw = 16, kFewest = 1024, kMost = 1 << 17, kMostForAGradient = 1 << 25;
  if (group.problem->exact()) return group.problem->dataset.training.size();
  const u64 d = group.shape.dimension;
  if (group.problem->cost.external)
    return std::max<u64>(kScoringBlocks, std::bit_floor(2 * draws_ / d));
  return std::clamp(std::bit_floor(std::min(kForADraw * draws_, kMostForAGradient / d)), kFewest,
                    kMost);
}

/// Central differences of the objective, on one sample.
void GradientMeter::differentiate(u32 config, const std::vector<double>& x, Truth& truth) {
  constexpr double kStep = 1e-4;  // of the distance to go: far above rounding, and far below mu
  const Group& group = plan_.group_of(config);
  const size_t d = x.size();
  const auto moved = [&](size_t n) {
    const size_t i = n / 2;
    const double step = kStep * plan_.configs[config].settings.distance_guess;
    const double to = x[i] + (n % 2 == 0 ? step : -step);
    const bool stays_inside = group.shape.probes_inside && group.shape.domain == Box::kId;
    return stays_inside ? std::clamp(to, group.geometry[i], group.geometry[d + i]) : to;
  };
  Score<double> ahead{};
  driver_.score(
      std::vector<ChainId>(2 * d, {config, 0}), {.samples = scoring_samples(group)},
      [&](size_t n, std::span<double> out) {
        std::ranges::copy(x, out.begin());
        out[n / 2] = moved(n);
      },
      [&](size_t n, const Scored& scored) {
        if (n % 2 == 0) {
          ahead = scored.score;
          return;
        }
        const double span = moved(n - 1) - moved(n), factor = span > 0 ? 1 / span : 0;
        truth.gradient.push_back(factor * (ahead.objective - scored.score.objective));
        for (int b = 0; b < kScoringBlocks && !group.problem->exact(); ++b)
          truth.gradient_variance +=
              search::square(factor * (ahead.blocks[b] - scored.score.blocks[b]));
      });
}

const GradientMeter::Truth& GradientMeter::truth_at(u32 config, const std::vector<double>& x) {
  using One = Lanes<double, 1>;
  constexpr u32 kMostKept = 1 << 17;
  const auto [entry, fresh] = truths_.try_emplace({plan_.manifest.configs[config].objective, x});
  Truth& truth = entry->second;
  if (!fresh) return truth;
  const Group& group = plan_.group_of(config);
  const auto settings = bit_cast<Settings<One>>(plan_.configs[config].settings);
  const Profile<One> profile{group.shape, own<Semideviation>(settings).profile};
  driver_.score(
      std::array{ChainId{config, 0}}, {.kept = kMostKept, .samples = scoring_samples(group)},
      [&](size_t /*chain*/, std::span<double> out) { std::ranges::copy(x, out.begin()); },
      [&](size_t /*chain*/, const Scored& scored) {
        truth.y = scored.score.mean;
        truth.z = group.shape.power == Power::one
                      ? 1
                      : std::max(1e-30, profile.power(scored.score.semideviation).lane(0));
        std::vector<double> weights;
        for (const double cost : scored.costs)
          weights.push_back(profile.weight(cost - truth.y, truth.z).lane(0));
        truth.m = moments_of(weights).mean;
      });
  differentiate(config, x, truth);
  return truth;
}

std::vector<Tallied> GradientMeter::draw(const Site& site, const Shape& own_shape, u64 draws,
                                         bool of_mean) {
  Shape shape =
      tally_shape(own_shape, 0, std::max<u64>(2, (draws + kTallyingChains - 1) / kTallyingChains));
  shape.steadied = false;
  std::vector<ChainId> chains;
  for (u32 replicate = 0; replicate < kTallyingChains; ++replicate)
    chains.push_back({site.config, replicate});
  const ChainList list(plan_, chains, [&](Settings<double>& settings) {
    settings.mu = site.mu, settings.unit = site.unit;
    if (of_mean) own<Semideviation>(settings).c = 0;
  });
  Tile tile = start_tile(chains, list, shape, [&](size_t /*chain*/, std::span<double> out) {
    std::ranges::copy(site.x, out.begin());
  });
  search::Vector aim = site.truth.gradient;
  if (search::norm(aim) > 0) search::scale(aim, 1 / search::norm(aim));
  for (size_t chain = 0; chain < chains.size(); ++chain) {
    tile.set_field("update.aim", chain, aim);
    tile.set_field("risk.y", chain, {&site.truth.y, 1});
    tile.set_field("risk.z", chain, {&site.truth.z, 1});
    tile.set_field("risk.m", chain, {&site.truth.m, 1});
  }
  return tally(driver_, std::move(tile), list, shape);
}

Estimate GradientMeter::variance_with(const Site& site, int directions, bool orthogonal) {
  const Shape& usual = plan_.group_of(site.config).shape;
  Shape shape = usual;
  shape.directions = directions;
  shape.orthogonal = orthogonal && directions > 1;
  // Never fewer than a tenth of the draws, or the variance would hang on a few.
  const u64 draws =
      std::clamp(draws_ * method_facts(usual).evaluations / method_facts(shape).evaluations,
                 draws_ / 10, draws_);
  return mean_over(draw(site, shape, draws), &Tallied::variance);
}

/// The root mean square slope of a sample's cost, which the automatic schedule takes as its unit.
/// Along one Gaussian direction, the mean of |G|^2 is d + 2 times its square.
double GradientMeter::typical_slope(const Site& site) {
  Shape shape = plan_.group_of(site.config).shape;
  shape.batch = shape.directions = 1;
  shape.orthogonal = false;
  double squares = 0;
  for (const Tallied& chain : draw(site, shape, draws_, true))
    squares += (chain.variance + search::dot(chain.mean, chain.mean)) / kTallyingChains;
  return squares > 0 ? std::sqrt(squares / (shape.dimension + 2)) : 1;
}

void GradientMeter::split_and_advise(const Site& site, GradientFindings& found) {
  constexpr int kMostDirections = 256;  // that are measured
  // With these, the directions add only an eighth of a sample's squared slope to the variance.
  constexpr int kForEachCoordinate = 8;
  const Shape& own_shape = plan_.group_of(site.config).shape;
  const int d = own_shape.dimension;
  found.of_samples = found.variance, found.of_directions = {0, 0};
  found.best_batch = own_shape.batch, found.best_directions = 1, found.best_gain = 1;
  const bool has_axes = own_shape.method == Adaptive::kId;
  if (method_facts(own_shape).uses_gradient || (has_axes && d == 1)) return;

  // d axes leave nothing to chance, and nor would endless Gaussian directions.
  const int affordable =
      std::clamp(static_cast<int>(limits::kMinibatch / own_shape.batch), 2, kMostDirections);
  const int many = std::min(affordable, has_axes ? d : kForEachCoordinate * (d + 1));
  const Estimate with_one =
      own_shape.directions == 1 ? found.variance : variance_with(site, 1, false);
  Hyperbola curve(with_one, variance_with(site, many, false), many);
  found.of_samples = {std::max(0.0, has_axes ? curve.at(d) : curve.rest.value), curve.rest.error};
  found.of_directions = {std::max(0.0, found.variance.value - found.of_samples.value),
                         std::hypot(found.variance.error, found.of_samples.error)};

  const bool is_orthogonal = own_shape.orthogonal && d > 1;
  const int most = has_axes || is_orthogonal ? std::min(d, affordable) : many;
  if (is_orthogonal) curve = {with_one, variance_with(site, most, true), static_cast<double>(most)};
  if (!has_axes && !is_orthogonal) curve.raise_rest_to_its_error();
  Shape shape = own_shape;
  const auto work = [&](int directions) {
    shape.directions = directions;
    return curve.at(directions) * static_cast<double>(method_facts(shape).evaluations);
  };
  int best = 1;
  for (int directions = 2; directions <= most; ++directions)
    best = curve.at(directions) > 0 && work(directions) < work(best) ? directions : best;
  const auto evaluations = static_cast<double>(method_facts(own_shape).evaluations);
  const bool is_on_curve = own_shape.directions <= most || !(has_axes || is_orthogonal);
  found.best_gain =
      (is_on_curve ? work(own_shape.directions) : found.variance.value * evaluations) / work(best);
  shape.directions = best, shape.batch = 1;
  found.best_directions = best;
  found.best_batch = std::max<u64>(
      1, std::llround(evaluations / static_cast<double>(method_facts(shape).evaluations)));
}

GradientFindings GradientMeter::measure(u32 config, const std::vector<double>& x) {
  const Settings<double>& settings = plan_.configs[config].settings;
  const Truth& truth = truth_at(config, x);
  Site site{config, x, truth,
            settings.mu > 0 ? settings.mu : Automatic::kMuShare * settings.distance_guess, 1};
  site.unit = settings.unit > 0 ? settings.unit : typical_slope(site);
  const std::vector<Tallied> chains = draw(site, plan_.group_of(config).shape, draws_);
  GradientFindings found{};
  found.gradient_norm = search::norm(truth.gradient);
  found.y = truth.y, found.z = truth.z;
  found.variance = mean_over(chains, &Tallied::variance);
  if (std::isnan(found.variance.value) || std::isnan(found.gradient_norm))
    fail(
        "the cost is not finite at or near the point, in configuration {}; solver.probes = "
        "\"inside\" keeps the probes in the domain",
        config);
  found.bias = bias_of(chains, truth.gradient, truth.gradient_variance);
  if (found.gradient_norm > 0) found.cosine = mean_over(chains, &Tallied::cosine);
  split_and_advise(site, found);
  return found;
}

}  // namespace freemessage::detail

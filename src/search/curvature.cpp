#include "search/curvature.hpp"

#include "freemessage/math.hpp"

namespace freemessage::detail::search {

namespace {

double mean_size(ConstRow values) {
  double total = 0;
  for (const double each : values) total += std::abs(each);
  return total / length(values);
}

}  // namespace

void Differences::add(double factor, const Differences& other) {
  add_to(slopes.numbers(), factor, other.slopes.numbers());
  add_to(curvatures.numbers(), factor, other.curvatures.numbers());
  add_to(misses, factor, other.misses);
}

void Curvature::learn(const Differences& found, bool has_misses) {
  const Vector both = mean_of_halves(found.curvatures), ones(both.size(), 1);
  const double d = length(both);
  const Vector first = plus(found.curvatures[0], -mean(found.curvatures[0]), ones);
  const Vector second = plus(found.curvatures[1], -mean(found.curvatures[1]), ones);
  const auto follow = [&](double& memory, double now) {
    memory += learning_rate() * (now - memory);
  };
  // One batch's curvatures may cancel by chance, and the step would then throw the iterate far
  // away.
  constexpr double kFastestFall = 0.25, kLeastAtFirst = 0.5;
  follow(usual_, std::max(std::abs(mean(both)),
                          usual_ > 0 ? kFastestFall * usual_ : kLeastAtFirst * mean_size(both)));
  if (has_misses) follow(miss_noise_, square(found.misses[0] - found.misses[1]) / 4);
  follow(noise_, square(distance(found.curvatures[0], found.curvatures[1])) / (4 * d));
  follow(unevenness_, dot(first, second) / d);
  follow(seeming_unevenness_, square(norm(plus(first, 1, second))) / (4 * d));
}

void Curvature::follow_axes(double growth) {
  for (double* each : {&usual_, &miss_noise_, &noise_}) *each *= square(growth);
  for (double* each : {&unevenness_, &seeming_unevenness_}) *each *= square(square(growth));
}

bool Curvature::is_rough() const {
  // A parabola's miss has 0.02 of the curvature's variance at kinks, 0.14 at jumps, and 0.29 where
  // noise does not replay.
  constexpr double kRough = 1.0 / 16;
  return miss_noise_ > kRough * noise_;
}

double Curvature::growth_towards(double wanted) {
  // Kesten's rule: adapt more slowly only after overshooting.
  if ((wanted > 1) != was_growing_) ++overshoots_;
  was_growing_ = wanted > 1;
  return fm::pow(std::clamp(wanted, 0.5, 4.0), learning_rate());
}

Vector Curvature::evening(const Differences& found, const Steepness& steepness,
                          double curvature) const {
  constexpr double kEvening = 0.5;    // of the full correction of an axis, whose curvature is noisy
  constexpr double kClearlyFlat = 3;  // times less steep and less curved than the others
  // One sample's slopes are small along half of the axes by chance, and stretching those would
  // scramble the metric. This many samples of equal weight are believed in full.
  constexpr double kConvincingSamples = 8;
  const Vector both = mean_of_halves(found.curvatures);
  const Vector& weights = steepness.of_samples;
  const double belief =  // by Kish's effective size of a sample
      std::fmin(1, square(sum(weights)) / dot(weights, weights) / kConvincingSamples);
  const double size = mean_size(both);
  // Wiener's gain: the share of the unevenness that is signal. Some is believed even where
  // noise hides it, since only many small corrections can find it there.
  constexpr double kLeastTrust = 0.2;
  const double trust = std::clamp(unevenness_ / (seeming_unevenness_ + 1e-300), kLeastTrust, 1.0) /
                       (2 * std::max(curvature, size));
  const double middle = mean(both), usual_steepness = mean(steepness.of_axes);
  Vector factors;
  for (int i = 0; i < length(both); ++i) {
    // An axis that neither slopes nor curves, on any sample, is surely too short.
    const double own = std::max(std::abs(found.curvatures[0][i]), std::abs(found.curvatures[1][i]));
    const double shortfall =
        std::fmin(usual_steepness / steepness.of_axes[i], size / own) / kClearlyFlat;
    const double factor = std::clamp(fm::exp(kEvening * trust * (middle - both[i])), 0.5, 2.0);
    factors.push_back(shortfall > square(factor) && shortfall > 1
                          ? fm::pow(std::min(shortfall, 16.0), belief / 2)
                          : factor);
  }
  return factors;
}

void Curvature::state(Archive& archive) {
  archive("curvature", usual_);
  archive("miss_noise", miss_noise_);
  archive("curvature_noise", noise_);
  archive("unevenness", unevenness_);
  archive("seeming_unevenness", seeming_unevenness_);
  archive("overshoots", overshoots_);
  archive("was_growing", was_growing_);
}

}  // namespace freemessage::detail::search

#include "search/averages.hpp"

#include <numbers>

#include "freemessage/math.hpp"

namespace freemessage::detail::search {

double Averages::add(ConstRow iterate, double progress, double samples) {
  constexpr double kWaveBegins = 0.2;  // of the run: a first rush is too quick to be blind to
  constexpr double kPeriods = 2;       // the fewest that cancel a level and a trend under a window
  const double angle = std::numbers::pi * std::max(0.0, progress - kWaveBegins) / (1 - kWaveBegins);
  const std::array weights{square(progress) * samples, std::sqrt(progress) * samples,
                           square(fm::sin(angle)) * fm::cos(2 * kPeriods * angle)};
  if (empty()) late_ = flat_ = wave_ = Vector(iterate.size());
  add_to(totals_, 1, weights);
  add_outer(products_, 1 / samples, weights, weights);
  const double share = weights[kLate] / totals_[kLate];
  add_to(late_, share, plus(iterate, -1, late_));
  add_to(flat_, weights[kFlat] / totals_[kFlat], plus(iterate, -1, flat_));
  add_to(wave_, weights[kWave], iterate);
  return share;
}

Vector Averages::best(const Matrix& axes) const {
  constexpr double kChance = 2;  // times the squared distance that noise gives on average
  // In fewer, one wave says too little of the noise. James and Stein's shrinkage needs three too.
  constexpr int kFewestDimensions = 3;
  if (length(late_) < kFewestDimensions) return late_;
  const Matrix to_axes = inverse(axes);
  const auto squared_size = [&](ConstRow way) { return square(norm(combine(way, to_axes))); };
  const Vector way = plus(flat_, -1, late_);
  const std::array difference{-1 / totals_[kLate], 1 / totals_[kFlat], 0.0};
  const double noise = squared_size(plus(wave_, -totals_[kWave], late_)) / products_[kWave][kWave];
  const double explained =
      kChance * noise * dot(difference, times(products_, difference)) / squared_size(way);
  // Squared, since a drift that misleads the flat mean has misled the late one the same way.
  return explained > 0 ? plus(late_, square(std::min(explained, 1.0)), way) : late_;
}

void Averages::state(Archive& archive) {
  archive("late", late_);
  archive("flat", flat_);
  archive("wave", wave_);
  archive("totals", totals_);
  archive("products", products_);
}

}  // namespace freemessage::detail::search

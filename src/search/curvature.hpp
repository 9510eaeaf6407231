// What the stochastic Newton steps know of the curvature along their axes, and how those should
// stretch for it to be even. The two halves of each batch tell signal from noise.
#pragma once

#include "search/archive.hpp"

namespace freemessage::detail::search {

/// What one batch says of one criterion, by each half of its samples.
struct Differences {
  Matrix slopes, curvatures;  // [half][axis]
  /// Of a parabola, halfway along one axis. After a long step: how much higher the last iterate is.
  Vector misses;
  double value = 0;

  void add(double factor, const Differences& other);
};

/// The squares of single samples' slopes along single axes, summed each way.
struct Steepness {
  Vector of_axes, of_samples;
};

inline Vector mean_of_halves(const Matrix& halves) { return combine(std::array{0.5, 0.5}, halves); }

/// Running means, for axes of the present size.
class Curvature {
 public:
  /// `has_misses` says that they are a parabola's.
  void learn(const Differences& found, bool has_misses);
  /// All the axes have grown by this factor.
  void follow_axes(double growth);

  [[nodiscard]] double usual() const { return usual_; }
  /// Of one batch's estimate along one axis.
  [[nodiscard]] double error() const { return std::sqrt(noise_); }
  /// Whether the cost jumps, or its noise does not replay.
  [[nodiscard]] bool is_rough() const;

  /// The part of the wanted growth of all axes that one step should make.
  double growth_towards(double wanted);
  /// A factor for each axis.
  [[nodiscard]] Vector evening(const Differences& found, const Steepness& steepness,
                               double curvature) const;

  void state(Archive& archive);

 private:
  [[nodiscard]] double learning_rate() const { return 1 / std::sqrt(overshoots_); }

  double usual_ = 0, noise_ = 0, miss_noise_ = 0;
  double unevenness_ = 0;          // the variance of the curvature among the axes ...
  double seeming_unevenness_ = 0;  // ... and the same with its noise
  double overshoots_ = 1;
  bool was_growing_ = false;
};

}  // namespace freemessage::detail::search

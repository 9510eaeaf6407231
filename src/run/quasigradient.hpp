// A configuration's quasigradient G at a point, with the trackers at their true values there.
// docs/quasigradient.md defines each figure.
#pragma once

#include "run/tally.hpp"

namespace freemessage::detail {

struct Estimate {
  double value = kNaN, error = kNaN;  // a standard error
};

struct GradientFindings {
  double gradient_norm, y, z;
  Estimate variance, bias, cosine;
  Estimate of_samples, of_directions;  // the two parts of the variance
  u64 best_batch, best_directions;     // for about as many evaluations as its own step
  double best_gain;  // how many times less variance those give for each evaluation
};

class GradientMeter {
 public:
  GradientMeter(const Plan& plan, Driver& driver, u64 draws)
      : plan_(plan), driver_(driver), draws_(draws) {}

  /// The configuration must be one that has_quasigradient.
  GradientFindings measure(u32 config, const std::vector<double>& x);

 private:
  /// What scoring tells of an objective at a point.
  struct Truth {
    std::vector<double> gradient;
    double gradient_variance;  // of its estimate, over all the coordinates
    double y, z, m;
  };
  struct Site {
    u32 config;
    const std::vector<double>& x;
    const Truth& truth;
    double mu, unit;
  };

  [[nodiscard]] u64 scoring_samples(const Group& group) const;
  const Truth& truth_at(u32 config, const std::vector<double>& x);
  void differentiate(u32 config, const std::vector<double>& x, Truth& truth);
  /// About `draws` draws, in chains whose disagreement gives the errors.
  std::vector<Tallied> draw(const Site& site, const Shape& shape, u64 draws, bool of_mean = false);
  /// For a number of directions, at about the evaluations of the configuration's own draws.
  Estimate variance_with(const Site& site, int directions, bool orthogonal);
  double typical_slope(const Site& site);
  void split_and_advise(const Site& site, GradientFindings& found);

  const Plan& plan_;
  Driver& driver_;
  u64 draws_;
  std::map<std::pair<u32, std::vector<double>>, Truth> truths_;  // by objective and point
};

}  // namespace freemessage::detail

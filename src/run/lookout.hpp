// A rough objective of a chain that is still running, for those who watch. It changes no result.
#pragma once

#include "run/driver.hpp"
#include "support/stopwatch.hpp"

namespace freemessage::detail {

class Lookout {
 public:
  Lookout(const Plan& plan, const Options& options, Provenance& provenance);

  /// Whether it is time for a look. They take a hundredth of the run at most.
  [[nodiscard]] bool is_due() const { return is_wanted_ && since_look_.seconds() > pause_; }
  /// Scores the point on the CPU. A function or a program is not called for this: it shows
  /// `latest_cost` instead.
  void look_at(ChainId chain, std::span<const double> x, double latest_cost);
  /// In the cost's own sign; NaN before the first look.
  [[nodiscard]] double objective() const { return objective_; }

 private:
  void note(double objective);

  static constexpr double kShortestPause = 0.1;  // seconds

  const Plan& plan_;
  Provenance& provenance_;
  bool is_wanted_;
  std::unique_ptr<Backend> cpu_;
  Stopwatch since_look_;
  double pause_ = kShortestPause, objective_ = kNaN;
};

}  // namespace freemessage::detail

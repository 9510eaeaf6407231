// How to share chains among workers so that they finish together. No result depends on it.
#pragma once

#include "support/common.hpp"

namespace freemessage::detail {

/// How many of `count` chains each part gets, in proportion to the weights.
std::vector<size_t> deal(size_t count, std::span<const double> weights);

/// The chains that each worker had, and the seconds that it took over them.
struct Workload {
  std::vector<size_t> chains;
  std::vector<double> seconds;

  /// Whether the workers have waited for each other longer than it takes to move the chains, and a
  /// deal by their speeds would differ. Never moving could cost without bound; this costs at most
  /// about twice the best choice.
  [[nodiscard]] bool repays_a_new_deal(double moving_seconds) const;
};

class Balance {
 public:
  explicit Balance(size_t workers) : shares_(workers, 1 / static_cast<double>(workers)) {}

  /// They add up to 1.
  [[nodiscard]] const std::vector<double>& shares() const { return shares_; }

  /// Moves the shares towards those that would have had all finish together; a `rate` of 1 moves
  /// them all the way. A workload that was too short to time, or left a worker idle, changes
  /// nothing.
  void learn(const Workload& workload, double rate);

 private:
  std::vector<double> shares_;
};

}  // namespace freemessage::detail

#include "stats/contenders.hpp"

#include <bit>

namespace freemessage::detail {
namespace {

constexpr double kDropLevel = 0.01;

/// Only the leading three bits, so that a large sweep needs few of Student's critical values.
size_t coarsely(size_t n) {
  const int dropped = std::max(0, static_cast<int>(std::bit_width(n)) - 3);
  return n >> dropped << dropped;
}

}  // namespace

Contenders::Contenders(std::vector<Entrant> entrants) : entrants_(std::move(entrants)) {
  std::stable_sort(entrants_.begin(), entrants_.end(), [](const Entrant& a, const Entrant& b) {
    return a.moments.mean < b.moments.mean;
  });
  for (const Entrant& entrant : entrants_) {
    if (count_ > 0 && !is_near(entrant)) break;
    ++count_;
    degrees_ += entrant.moments.count - 1;
    squares_ +=
        static_cast<double>(entrant.moments.count - 1) * std::pow(entrant.moments.deviation, 2);
  }
}

/// One-sided, for the leader and one more than those let in.
double Contenders::critical(double tail, size_t degrees) const {
  const size_t rivals = coarsely(std::min(entrants_.size(), count_ + 1));
  return student_critical(2 * tail / static_cast<double>(rivals),
                          coarsely(std::min<size_t>(degrees, 256)));
}

bool Contenders::is_near(const Entrant& entrant) const {
  // Objectives are skewed, so a mean that is high by chance comes with a high variance. That counts
  // in its favour, up to a point.
  constexpr double kMostVariance = 9;
  const Moments &leader = entrants_[0].moments, &own = entrant.moments;
  const double pooled = squares_ / static_cast<double>(degrees_);
  const double variance = std::clamp(own.deviation * own.deviation, pooled, kMostVariance * pooled);
  return own.mean - leader.mean <=
         critical(kDropLevel, degrees_) * std::sqrt(pooled / static_cast<double>(leader.count) +
                                                    variance / static_cast<double>(own.count));
}

bool Contenders::is_clearly_worse(const Entrant& entrant) const {
  const Moments difference = paired_differences(entrant.objectives, entrants_[0].objectives);
  return !is_near(entrant) ||
         difference.mean > critical(kDropLevel, difference.count - 1) * difference.standard_error();
}

Contenders::Luck Contenders::luck() const {
  if (count_ == 1) return {0, 0};
  const std::span rivals(entrants_.data(), count_);
  size_t replicates = rivals[0].objectives.size();
  std::vector<double> means;
  for (const Entrant& rival : rivals) {
    replicates = std::min(replicates, rival.objectives.size());
    means.push_back(rival.moments.mean);
  }
  // Luck that all share, through their seeds, cannot have decided the choice.
  std::vector<double> shared(replicates);
  for (const Entrant& rival : rivals) {
    for (size_t r = 0; r < replicates; ++r)
      shared[r] += rival.objectives[r] / static_cast<double>(count_);
  }
  double noise = 0;
  for (const Entrant& rival : rivals)
    noise += std::pow(paired_differences(rival.objectives, shared).standard_error(), 2);
  noise /= static_cast<double>(count_ - 1);

  const Moments all = moments_of(means);
  const double weight = all.deviation > 0 ? std::min(1.0, noise / std::pow(all.deviation, 2)) : 0;
  const double error =
      std::sqrt(squares_ / static_cast<double>(degrees_ * rivals[0].moments.count));
  return {weight * (all.mean - means[0]), critical(0.025, degrees_) * error};
}

}  // namespace freemessage::detail

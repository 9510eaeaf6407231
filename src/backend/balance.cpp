#include "backend/balance.hpp"

#include <numeric>

namespace freemessage::detail {
namespace {

/// Empty if the workload says nothing of them.
std::vector<double> speeds_in(const Workload& workload) {
  constexpr double kTellingSeconds = 0.002;
  if (std::ranges::max(workload.seconds) < kTellingSeconds ||
      std::ranges::min(workload.chains) == 0)
    return {};
  std::vector<double> speeds(workload.chains.size());
  for (size_t n = 0; n < speeds.size(); ++n)
    speeds[n] = static_cast<double>(workload.chains[n]) / std::max(workload.seconds[n], 1e-6);
  return speeds;
}

template <class Numbers>
auto total_of(const Numbers& numbers) {
  return std::reduce(numbers.begin(), numbers.end());
}

}  // namespace

std::vector<size_t> deal(size_t count, std::span<const double> weights) {
  // Whole SIMD registers or warps go to each part, once there are enough for all. Each gets some
  // if it can, so that its speed stays known.
  const size_t parts = weights.size();
  const size_t grain = count >= 32 * parts ? 32 : 1, grains = (count + grain - 1) / grain;
  const size_t least = grains >= parts ? 1 : 0;
  const double total = total_of(weights);
  std::vector<size_t> counts;
  double before = 0;
  for (size_t part = 0, from = 0; part < parts; ++part) {
    before += weights[part];
    const auto spare = static_cast<size_t>(
        std::lround(before / total * static_cast<double>(grains - least * parts)));
    const size_t to =
        part + 1 == parts ? count : std::min(count, (least * (part + 1) + spare) * grain);
    counts.push_back(to - from);
    from = to;
  }
  return counts;
}

bool Workload::repays_a_new_deal(double moving_seconds) const {
  constexpr double kJitter = 0.1;  // the share of the time that equal workers may lose by chance
  const std::vector<double> speeds = speeds_in(*this);
  if (speeds.empty()) return false;
  const size_t count = total_of(chains);
  const double taken = std::ranges::max(seconds);
  const double lost = taken - static_cast<double>(count) / total_of(speeds);
  return lost > std::max(moving_seconds, kJitter * taken) && deal(count, speeds) != chains;
}

void Balance::learn(const Workload& workload, double rate) {
  const std::vector<double> speeds = speeds_in(workload);
  const double total = total_of(speeds);
  for (size_t n = 0; n < speeds.size(); ++n) shares_[n] += rate * (speeds[n] / total - shares_[n]);
}

}  // namespace freemessage::detail

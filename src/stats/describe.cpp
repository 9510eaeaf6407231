#include "stats/describe.hpp"

#include <numbers>

#include "support/host_random.hpp"

namespace freemessage::detail {
namespace {

constexpr size_t kResamples = 999;

/// P(|T| < sqrt(degrees) tan(angle)), by the finite series for whole degrees of freedom.
double student_mass(double angle, size_t degrees) {
  const double cosine = std::cos(angle);
  const bool odd = degrees % 2 == 1;
  double term = odd ? cosine : 1;
  double sum = 0;
  for (size_t k = odd ? 3 : 2; k <= degrees; k += 2) {
    sum += term;
    term *= cosine * cosine * static_cast<double>(k - 1) / static_cast<double>(k);
  }
  return odd ? (angle + std::sin(angle) * sum) * 2 / std::numbers::pi : std::sin(angle) * sum;
}

double interpolate(double below, double above, double share) {
  return share == 0 ? below : below + share * (above - below);
}

}  // namespace

Moments moments_of(std::span<const double> values) {
  Moments moments;
  double origin = kNaN;  // sums start from the first value, so equal values give exactly 0
  double sum = 0;
  for (const double value : values) {
    if (std::isnan(value)) continue;
    if (moments.count++ == 0) origin = value;
    sum += value - origin;
  }
  if (moments.count > 0) moments.mean = origin + sum / static_cast<double>(moments.count);
  if (moments.count < 2) return moments;
  double squares = 0;
  for (const double value : values) {
    if (!std::isnan(value)) squares += (value - moments.mean) * (value - moments.mean);
  }
  moments.deviation = std::sqrt(squares / static_cast<double>(moments.count - 1));
  return moments;
}

Moments paired_differences(std::span<const double> a, std::span<const double> b) {
  std::vector<double> differences(std::min(a.size(), b.size()));
  for (size_t i = 0; i < differences.size(); ++i) differences[i] = a[i] - b[i];
  return moments_of(differences);
}

double quantile(std::span<const double> sorted, double level) {
  if (sorted.empty()) return kNaN;
  const double position = level * static_cast<double>(sorted.size() - 1);
  const auto below = static_cast<size_t>(position);
  return interpolate(sorted[below], sorted[std::min(below + 1, sorted.size() - 1)],
                     position - static_cast<double>(below));
}

void select_quantiles(std::span<double> values, std::span<const double> levels,
                      std::span<double> out) {
  auto from = values.begin();
  for (size_t i = 0; i < levels.size(); ++i) {
    const double position = levels[i] * static_cast<double>(values.size() - 1);
    const auto below = values.begin() + static_cast<std::ptrdiff_t>(position);
    std::nth_element(from, below, values.end());
    out[i] = interpolate(
        *below, below + 1 == values.end() ? *below : *std::min_element(below + 1, values.end()),
        position - std::floor(position));
    from = below;
  }
}

std::pair<double, double> var_and_cvar(std::span<double> values, double level) {
  const auto count = static_cast<double>(values.size());
  const auto rank =
      static_cast<std::ptrdiff_t>(std::max(1.0, std::ceil(level * count * (1 - 1e-15))));
  const auto place = values.begin() + rank - 1;
  std::nth_element(values.begin(), place, values.end());
  double excess = 0;
  for (auto value = place; value != values.end(); ++value) excess += *value - *place;
  return {*place, *place + excess / ((1 - level) * count)};
}

double student_critical(double tail, size_t degrees) {
  degrees = std::min<size_t>(degrees, 10'000);  // beyond, t changes by under 0.02%
  thread_local std::map<std::pair<double, size_t>, double> known;
  const auto [entry, fresh] = known.try_emplace({tail, degrees});
  if (!fresh) return entry->second;
  double low = 0;
  double high = std::numbers::pi / 2;
  for (int i = 0; i < 60; ++i)
    (student_mass((low + high) / 2, degrees) < 1 - tail ? low : high) = (low + high) / 2;
  return entry->second = std::sqrt(static_cast<double>(degrees)) * std::tan(low);
}

const std::vector<unsigned short>& MeanIntervals::resamples(size_t count) {
  if (count == count_) return picks_;
  const HostRandom random(0, Phase::bootstrap);
  count_ = count;
  picks_.resize(kResamples * count);
  for (size_t i = 0; i < picks_.size(); ++i)
    picks_[i] = static_cast<unsigned short>(random.below(static_cast<u32>(count), 0, i));
  return picks_;
}

Interval MeanIntervals::of(std::span<const double> values, const Moments& moments) {
  const size_t count = values.size();
  if (count < 2) return {};
  double critical = student_critical(0.05, count - 1);
  if (count >= 8 && count <= 2000 && moments.deviation > 0 && std::isfinite(moments.deviation)) {
    const auto n = static_cast<double>(count);
    const unsigned short* pick = resamples(count).data();
    std::vector<double> statistics(kResamples);
    for (double& statistic : statistics) {
      double sum = 0, squares = 0;
      for (size_t i = 0; i < count; ++i) {
        const double value = values[*pick++] - moments.mean;
        sum += value;
        squares += value * value;
      }
      const double spread = (squares - sum * sum / n) / (n - 1);
      statistic = spread > 0 ? std::abs(sum) / std::sqrt(n * spread) : kInfinity;
    }
    const auto bound = statistics.begin() + 949;  // the 950th of 999
    std::nth_element(statistics.begin(), bound, statistics.end());
    // Resamples that miss a lone outlier have almost no spread, and would stretch the interval far
    // beyond every value.
    const auto [least, most] = std::minmax_element(values.begin(), values.end());
    critical =
        std::min(*bound, std::max(critical, std::max(*most - moments.mean, moments.mean - *least) /
                                                moments.standard_error()));
  }
  const double half = critical * moments.standard_error();
  return {moments.mean - half, moments.mean + half};
}

}  // namespace freemessage::detail

// Statistics of a sample. NaN stands for a missing value, in the input and in the output.
#pragma once

#include "support/sort.hpp"

namespace freemessage::detail {

struct Moments {
  size_t count = 0;
  double mean = kNaN;
  double deviation = kNaN;  // with divisor count - 1

  [[nodiscard]] double standard_error() const {
    return deviation / std::sqrt(static_cast<double>(count));
  }
};

Moments moments_of(std::span<const double> values);

/// Of a[i] - b[i], over the pairs that both have.
Moments paired_differences(std::span<const double> a, std::span<const double> b);

/// By linear interpolation, as NumPy's default. The values are sorted and hold no NaN.
double quantile(std::span<const double> sorted, double level);

/// The same for rising levels of unsorted values, which it reorders.
void select_quantiles(std::span<double> values, std::span<const double> levels,
                      std::span<double> out);

/// The least value with at least `level` of them at or below it, and the mean of the worst
/// 1 - level, of which that value may supply a part. It reorders the values.
std::pair<double, double> var_and_cvar(std::span<double> values, double level);

/// The t for which Student's distribution has `tail` of its mass outside [-t, t].
double student_critical(double tail, size_t degrees);

struct Interval {
  double low = kNaN, high = kNaN;
};

/// 95% intervals for a mean: the symmetric bootstrap-t from 8 to 2,000 values, and Student's
/// outside that range, where resampling is either too coarse or adds nothing.
class MeanIntervals {
 public:
  /// The values hold no NaN, and these are their moments.
  Interval of(std::span<const double> values, const Moments& moments);

 private:
  const std::vector<unsigned short>& resamples(size_t count);
  size_t count_ = 0;
  std::vector<unsigned short> picks_;
};

struct Description {
  Moments moments;
  Interval interval;
  double min = kNaN, q05 = kNaN, q25 = kNaN, median = kNaN, q75 = kNaN, q95 = kNaN, max = kNaN;

  [[nodiscard]] Description negated() const {
    return {{moments.count, -moments.mean, moments.deviation},
            {-interval.high, -interval.low},
            -max,
            -q95,
            -q75,
            -median,
            -q25,
            -q05,
            -min};
  }
};

}  // namespace freemessage::detail

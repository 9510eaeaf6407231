#include "stats/describer.hpp"

#include <bit>

namespace freemessage::detail {
namespace {

Moments moments_in_order(const ChainTable& table, const Series& series) {
  std::vector<double> values;
  for (size_t row = 0; row < table.grades.size(); ++row) {
    const double value = table.values[row * table.fields + series.field];
    if (table.grades[row] >= series.least_grade)
      values.push_back(series.squared ? value * value : value);
  }
  return moments_of(values);
}

/// For `count` terms of at most `bound` in size.
Array<double, kSumParts> anchors_for(double bound, size_t count) {
  const auto headroom = static_cast<int>(std::bit_width(count)) + 1;
  int exponent = 0;
  std::frexp(bound, &exponent);
  Array<double, kSumParts> anchors{};
  for (double& anchor : anchors.items) {
    exponent += headroom;
    anchor = std::ldexp(1.5, exponent);
    exponent -= std::numeric_limits<double>::digits;  // what is left is half a spacing at most
  }
  return anchors;
}

std::vector<Totals> ask(const Totaller& totaller, std::span<const Inquiry> inquiries) {
  if (inquiries.empty()) return {};
  const std::vector<Totals> by_tile = totaller(inquiries);
  std::vector<Totals> totals(inquiries.size());
  for (size_t n = 0; n < by_tile.size(); ++n) totals[n % totals.size()].merge(by_tile[n]);
  return totals;
}

/// Three passes: for the ranges, which set the grids; for the means; and for the deviations.
std::vector<Moments> moments_in_any_order(const ChainTable& table, std::span<const Series> series,
                                          size_t means_only, const Totaller& totaller) {
  constexpr double kLargestToSquare = 1e140;  // with room to spare for the anchors
  std::vector<Inquiry> inquiries;
  for (const Series& each : series) inquiries.push_back({each});
  const std::vector<Totals> ranges = ask(totaller, std::exchange(inquiries, {}));

  std::vector<Moments> moments(series.size());
  std::vector<size_t> varying;
  for (size_t n = 0; n < series.size(); ++n) {
    const Totals& range = ranges[n];
    const auto count = static_cast<size_t>(range.count);
    const double bound = std::max(-range.least, range.most);
    if (count == 0) continue;
    if (bound > kLargestToSquare) {
      moments[n] = moments_in_order(table, series[n]);
      continue;
    }
    // Adding 0 settles the sign of a zero, which would depend on the order.
    moments[n] = {count, range.least + 0.0, count > 1 ? 0 : kNaN};
    if (range.least == range.most) continue;
    varying.push_back(n);
    inquiries.push_back({series[n], Inquiry::sum, 0, anchors_for(bound, count)});
  }

  const std::vector<Totals> sums = ask(totaller, std::exchange(inquiries, {}));
  for (size_t i = 0; i < varying.size(); ++i) {
    const Totals& range = ranges[varying[i]];
    Moments& own = moments[varying[i]];
    own.mean = sums[i].sum() / range.count;
    own.deviation = kNaN;
    if (varying[i] < means_only) continue;
    const double reach = std::max(range.most - own.mean, own.mean - range.least);
    inquiries.push_back({series[varying[i]], Inquiry::squared_deviations, own.mean,
                         anchors_for(reach * reach, own.count)});
  }
  std::erase_if(varying, [&](size_t n) { return n < means_only; });
  const std::vector<Totals> squares = ask(totaller, inquiries);
  for (size_t i = 0; i < varying.size(); ++i)
    moments[varying[i]].deviation = std::sqrt(squares[i].sum() / (ranges[varying[i]].count - 1));
  return moments;
}

}  // namespace

std::vector<Moments> Describer::moments(const ChainTable& table, std::span<const Series> series,
                                        size_t means_only) const {
  if (table.grades.size() >= kManyChains && !adds_in_order_)
    return moments_in_any_order(table, series, means_only, reducer_.totaller(table, threads_));
  std::vector<Moments> all;
  for (const Series& each : series) all.push_back(moments_in_order(table, each));
  return all;
}

Description Describer::describe(std::span<const double> values) {
  const std::vector<unsigned char> grades(values.size());
  const Moments found = moments({values.data(), 1, grades}, std::array{Series{0}})[0];
  return {found,
          intervals_.of(values, found),
          quantile(values, 0),
          quantile(values, 0.05),
          quantile(values, 0.25),
          quantile(values, 0.5),
          quantile(values, 0.75),
          quantile(values, 0.95),
          quantile(values, 1)};
}

}  // namespace freemessage::detail

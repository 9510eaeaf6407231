#include "study/sweep.hpp"

#include <numeric>

#include "freemessage/math.hpp"
#include "study/keys.hpp"
#include "support/host_random.hpp"
#include "support/limits.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

/// { linear = [low, high] } or { log = [low, high] }, with a count unless it is sampled.
class SweptRange {
 public:
  SweptRange(const std::string& key, const Given& given, bool sampled)
      : whole_(require_key(key, given.where).type == KeyType::integer),
        log_(given.value.contains("log")) {
    const Json ends = given.value.is_object() ? given.value.find(log_ ? "log" : "linear") : Json();
    const Json count = given.value.is_object() ? given.value.find("count") : Json();
    const bool counted = count.is_number_integer() && to_number(count) >= 1;
    if (!ends.is_array() || ends.size() != 2 || !ends[0].is_number() || !ends[1].is_number() ||
        given.value.size() != (sampled ? 1 : 2) || counted == sampled) {
      reject(
          "{}: the sweep of {} must be a list, or a range such as {{ log = [1e-5, 1e-2]{} }} or {{ "
          "linear = ... }}, but is {}",
          given.where, key, sampled ? "" : ", count = 8", shorten(dump(given.value), 60));
    }
    low_ = ends[0].number();
    high_ = ends[1].number();
    count_ = counted ? count.integer() : 0;
    if (log_ && (low_ <= 0 || high_ <= 0))
      reject("{}: the log range of {} needs positive ends", given.where, key);
  }

  [[nodiscard]] u64 count() const { return count_; }

  /// Rounded to 12 digits, so that 1e-3 reads as 1e-3.
  [[nodiscard]] Json at(double share) const {
    const double exact =
        log_ ? low_ * fm::pow(high_ / low_, share) : low_ * (1 - share) + high_ * share;
    const std::string digits = fmt::format("{:.12g}", whole_ ? std::round(exact) : exact);
    return std::abs(exact) < 1.79e308 ? parse_json(digits, "the sweep") : Json();
  }

 private:
  bool whole_, log_;
  double low_, high_;
  u64 count_;
};

bool is_sampled(const Axis& axis) { return axis.kind == "random" || axis.kind == "latin"; }

u64 length(const Axis& axis, const std::string& key, const Given& given) {
  require_key(key, given.where);
  if (key.starts_with("trace.") || key == "run.halving")
    reject("{}: {} applies to the whole study and cannot be swept", given.where, key);
  if (given.value.is_array() && given.value.empty())
    reject("{}: the sweep of {} has no values", given.where, key);
  const u64 own = given.value.is_array() ? given.value.size()
                                         : SweptRange(key, given, is_sampled(axis)).count();
  return is_sampled(axis) ? axis.count : own;
}

u64 length(const Axis& axis) {
  const u64 first = length(axis, axis.keys[0].first, axis.keys[0].second);
  for (const auto& [key, given] : axis.keys) {
    if (const u64 own = length(axis, key, given); own != first) {
      reject("{}: paired lists must be equally long, but {} has {} values and {} has {}",
             given.where, key, own, axis.keys[0].first, first);
    }
  }
  return first;
}

/// Where each sample falls in [0, 1). A Latin hypercube has one in each of `count` equal strata.
std::vector<double> sample_shares(const Axis& axis, u32 series) {
  const HostRandom random(axis.seed, Phase::design);
  std::vector<double> shares(axis.count);
  std::iota(shares.begin(), shares.end(), 0.0);
  for (u32 i = 0; i < axis.count; ++i) std::swap(shares[i], shares[random.below(i + 1, series, i)]);
  for (u32 i = 0; i < axis.count; ++i) {
    const double u = random.uniform(series, i);
    shares[i] = axis.kind == "latin" ? (shares[i] + u) / static_cast<double>(axis.count) : u;
  }
  return shares;
}

std::vector<Json> expand(const Axis& axis, const std::string& key, const Given& given, u32 series) {
  std::vector<Json> values;
  if (is_sampled(axis)) {
    for (const double share : sample_shares(axis, series)) {
      values.push_back(
          given.value.is_array()
              ? given.value[static_cast<size_t>(share * static_cast<double>(given.value.size()))]
              : SweptRange(key, given, true).at(share));
    }
  } else if (given.value.is_array()) {
    values.assign(given.value.begin(), given.value.end());
  } else {
    const SweptRange interval(key, given, false);
    const auto gaps = static_cast<double>(std::max<u64>(interval.count() - 1, 1));
    for (u64 i = 0; i < interval.count(); ++i)
      values.push_back(interval.at(static_cast<double>(i) / gaps));
  }
  for (Json& value : values) value = checked_value(key, value, given.where);
  return values;
}

}  // namespace

Sweep::Sweep(const std::vector<Axis>& axes) {
  double total = 1;
  for (const Axis& axis : axes) total *= static_cast<double>(length(axis));
  if (total > limits::kConfigurations) {
    reject(
        "{}: the sweep has {:.6g} configurations, but the limit is {}; [sweep.latin] samples a "
        "large space",
        axes.back().where, total, limits::kConfigurations);
  }
  size_ = static_cast<size_t>(total);
  size_t stride = size_;
  for (const Axis& axis : axes) {
    stride /= length(axis);
    for (const auto& [key, given] : axis.keys) {
      if (contains(keys_, key)) reject("{}: {} is swept twice", given.where, key);
      columns_.push_back(
          {expand(axis, key, given, static_cast<u32>(keys_.size())), stride, given.where});
      keys_.push_back(key);
    }
  }
}

void check_sweep(const std::vector<Axis>& axes) { [[maybe_unused]] const Sweep sweep(axes); }

}  // namespace freemessage::detail

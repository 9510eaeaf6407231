// What a search asks for, and what an evaluator fills in: some points, each on the same samples, or
// pairs of probes around one point, each pair on samples of its own.
#pragma once

#include "search/archive.hpp"

namespace freemessage::detail::search {

/// Pair n is the points centre + width u and centre - width u, within the bounds, where u is the
/// chain's direction `first` + n. See freemessage/detail/directions.hpp.
struct Pairs {
  int count = 0;
  u64 first = 0;
  double width = 0, unit = 1;
  int rank = 0;
  /// [pair][sample]: each pair's samples, counted from the batch's first. They must not fall from
  /// one pair to the next, nor reach beyond a multiple of kSamplesInAStep.
  std::vector<u32> picks{};
};

/// A chain's samples are numbered from 0. The same number always means the same noise, and numbers
/// in a row cover the distribution evenly unless the study asks for independent ones.
struct Batch {
  Matrix points;  // with pairs: their centre, and perhaps one direction for them all
  u64 first_sample = 0;
  u32 samples = 1;
  Vector values{};  // [point][the cost, then the further outputs][sample]
  Pairs pairs{};

  /// The number of points that are evaluated.
  [[nodiscard]] int size() const { return pairs.count > 0 ? 2 * pairs.count : points.rows(); }
  [[nodiscard]] u64 sample_of(int point, u32 n) const {
    return first_sample + (pairs.count > 0 ? pairs.picks[size_t{samples} * (point / 2) + n] : n);
  }
  [[nodiscard]] u64 evaluations() const { return u64{samples} * size(); }
  /// Output 0 is the cost, in its own sign.
  [[nodiscard]] ConstRow values_of(int point, int output) const {
    return ConstRow(values).subspan(values.size() / size() * point + size_t{samples} * output,
                                    samples);
  }

  /// Of a batch of listed points that is yet to be evaluated.
  void state(Archive& archive) {
    archive("points", points), archive("first_sample", first_sample), archive("samples", samples);
  }
};

}  // namespace freemessage::detail::search

// What a search asks for, and what an evaluator fills in: some points, each on the same samples.
#pragma once

#include "search/archive.hpp"

namespace freemessage::detail::search {

/// A chain's samples are numbered from 0. The same number always means the same noise, and numbers
/// in a row cover the distribution evenly unless the study asks for independent ones.
struct Batch {
  Matrix points;
  u64 first_sample = 0;
  u32 samples = 1;
  Vector values{};  // [point][the cost, then the further outputs][sample]

  [[nodiscard]] u64 evaluations() const { return u64{samples} * points.rows(); }
  /// Output 0 is the cost, in its own sign.
  [[nodiscard]] ConstRow values_of(int point, int output) const {
    return ConstRow(values).subspan(
        values.size() / points.rows() * point + size_t{samples} * output, samples);
  }

  /// Of a batch that is yet to be evaluated.
  void state(Archive& archive) {
    archive("points", points), archive("first_sample", first_sample), archive("samples", samples);
  }
};

}  // namespace freemessage::detail::search

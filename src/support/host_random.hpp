#pragma once

#include <array>

#include "freemessage/detail/random.hpp"

namespace freemessage::detail {

/// Addressed random numbers for the host's own choices: designs, splits, starts and resamples.
class HostRandom {
 public:
  HostRandom(u64 seed, Phase phase) : key_(seed), phase_(phase) {}

  [[nodiscard]] u32 below(u32 count, u32 series, u64 index) const {
    const auto bits = block(series, index);
    return pick(bits.a, bits.b, count).lane(0);
  }
  [[nodiscard]] double uniform(u32 series, u64 index) const {
    return detail::uniform<double>(block(series, index).c).lane(0);
  }
  [[nodiscard]] double normal(u32 series, u64 index) const { return normals(series, index)[0]; }
  [[nodiscard]] std::array<double, 4> normals(u32 series, u64 index) const {
    Lanes<double, 1> four[4];
    store_normals<double>(block(series, index), four, 0);
    return {four[0].lane(0), four[1].lane(0), four[2].lane(0), four[3].lane(0)};
  }

 private:
  [[nodiscard]] FM_KERNEL Counter<Words<1>> block(u32 series, u64 index) const {
    return random_block(key_, address(phase_, index, 0U, Words<1>(series)), 0);
  }
  Key key_;
  Phase phase_;
};

}  // namespace freemessage::detail

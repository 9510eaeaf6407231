// A search's own random numbers: a stream for each replicate, whose whole state is a count.
#pragma once

#include "search/archive.hpp"
#include "support/host_random.hpp"

namespace freemessage::detail::search {

class Random {
 public:
  Random(u64 seed, u32 replicate) : source_(seed, Phase::design), replicate_(replicate) {}

  double uniform() { return source_.uniform(replicate_, count_++); }
  int below(int count) { return static_cast<int>(source_.below(count, replicate_, count_++)); }
  void fill_with_normals(Row out) {
    for (size_t i = 0; i < out.size(); i += 4) {
      const auto four = source_.normals(replicate_, count_++);
      std::copy_n(four.begin(), std::min<size_t>(4, out.size() - i), &out[i]);
    }
  }
  void fill_with_signs(Row out) {
    constexpr int kBits = 30;  // that one draw gives
    for (int i = 0, bits = 0; i < length(out); ++i, bits /= 2) {
      if (i % kBits == 0) bits = below(1 << kBits);
      out[i] = 2 * (bits % 2) - 1;
    }
  }
  /// Fisher and Yates, since std::shuffle differs between libraries.
  template <class Item>
  void shuffle(std::vector<Item>& items) {
    for (int n = static_cast<int>(items.size()); n > 1; --n)
      std::swap(items[n - 1], items[below(n)]);
  }

  void state(Archive& archive) { archive("count", count_); }

 private:
  HostRandom source_;
  u32 replicate_;
  u64 count_ = 0;
};

}  // namespace freemessage::detail::search

#include "backend/packing.hpp"

namespace freemessage::detail {

Packing::Packing(const Chains& chains, int width, int most, int threads) {
  // A configuration's replicates stay together, so that the packs' patterns of replicates repeat.
  for (int first = 0; first < chains.count;) {
    int count = 1;
    while (count < width && first + count < chains.count &&
           chains.config[first + count] == chains.config[first])
      ++count;
    if (!packs_.empty() && packs_.back().count + count <= width)
      packs_.back().count += count;
    else
      packs_.push_back({first, count});
    first += count;
  }
  const auto pattern = [&](const Pack& pack) { return chains.replicate + pack.first; };
  std::stable_sort(packs_.begin(), packs_.end(), [&](const Pack& a, const Pack& b) {
    return std::pair(*pattern(a), -a.count) < std::pair(*pattern(b), -b.count);
  });

  most = std::min(most, divide_up(static_cast<int>(packs_.size()), threads));
  for (const Pack& pack : packs_) {
    const Pack* leader = crews_.empty() ? nullptr : crews_.back().packs;
    if (leader != nullptr && crews_.back().size < most && pack.count <= leader->count &&
        std::equal(pattern(pack), pattern(pack) + pack.count, pattern(*leader))) {
      ++crews_.back().size;
    } else {
      crews_.push_back({&pack, 1});
    }
  }
}

}  // namespace freemessage::detail

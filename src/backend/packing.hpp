// Arranges a request's chains in SIMD registers, and the registers in crews that share their draws.
#pragma once

#include "freemessage/kernels/cpu/interface.hpp"
#include "support/common.hpp"

namespace freemessage::detail {

class Packing {
 public:
  /// Crews have at most `most` packs, and fewer if that is needed to keep `threads` busy.
  Packing(const Chains& chains, int width, int most, int threads);
  Packing(const Packing&) = delete;
  Packing& operator=(const Packing&) = delete;

  [[nodiscard]] const std::vector<Crew>& crews() const { return crews_; }

 private:
  std::vector<Pack> packs_;
  std::vector<Crew> crews_;
};

}  // namespace freemessage::detail

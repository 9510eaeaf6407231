// The paper's update: x <- x - alpha G.
#pragma once

#include "freemessage/detail/parts.hpp"
#include "freemessage/math.hpp"

namespace freemessage::detail {

struct PlainUpdate : Part {
  static constexpr Update kId{0};
  static constexpr char kNames[] = "plain";

  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static void propose(Chain& chain, u64 /*step*/) {
    const Real rate = -chain.state.rates.alpha * chain.per_item();
    chain.team.each(
        [&](int i) { chain.gradient[i] = fma(rate, chain.gradient[i], chain.state.x[i]); });
  }
};
FM_REGISTER(PlainUpdate);

}  // namespace freemessage::detail

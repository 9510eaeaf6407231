#pragma once

#include "freemessage/detail/chain.hpp"

namespace freemessage::detail {

/// Risk-neutral projected stochastic gradient descent.
struct Sgd {
  static constexpr Method kMethod = Method::sgd;

  template <class Chain>
  FM_DEVICE static int base(Chain& /*k*/) {
    return 0;
  }

  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static Sums<Real> term(Chain& k, int /*base*/, u64 /*step*/, int /*slot*/) {
    const Real f = k.oracle.gradient(k.state.x, 0, k.probe);
    k.team.each([&](int i) { k.gradient[i] += k.probe[i]; });
    return {.cost = f, .power = k.state.now.z, .at_iterate = f};
  }
};

}  // namespace freemessage::detail

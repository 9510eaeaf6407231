#pragma once

#include "freemessage/detail/chain.hpp"

namespace freemessage::detail {

/// The gradient-based sibling: the mean of Free-MESSAGE^p's step over its normals as mu goes to 0.
struct Message {
  static constexpr Method kMethod = Method::message;

  template <class Chain>
  FM_DEVICE static int base(Chain& /*k*/) {
    return 0;
  }

  /// G = dF(x, W1) + c w (dF(x, W2) - dF(x, W1))
  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static Sums<Real> term(Chain& k, int /*base*/, u64 /*step*/, int /*slot*/) {
    const auto& now = k.state.now;
    const auto profile = k.profile();
    const Real f2 = k.oracle.gradient(k.state.x, 1, k.probe);
    const Real share = k.state.settings.c * profile.weight(f2 - now.y, now.z);
    k.team.each([&](int i) { k.gradient[i] = fma(share, k.probe[i], k.gradient[i]); });
    const Real f1 = k.oracle.gradient(k.state.x, 0, k.probe);
    k.team.each([&](int i) { k.gradient[i] = fma(1 - share, k.probe[i], k.gradient[i]); });
    return {.cost = f1, .power = profile.power(profile.at(f2 - now.y)), .at_iterate = f1 + f2};
  }
};

}  // namespace freemessage::detail

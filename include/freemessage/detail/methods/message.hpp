// The gradient-based sibling of Free-MESSAGE^p: the mean of its step over the normals as mu goes to
// 0.
//
//   G = dF(x, W1) + c w (dF(x, W2) - dF(x, W1)),  with the semideviation's weight w at F(x, W2)
#pragma once

#include "freemessage/detail/descent.hpp"
#include "freemessage/detail/risks/semideviation.hpp"

namespace freemessage::detail {

struct Message : Descent {
  static constexpr Method kId{1};
  static constexpr char kNames[] = "message";
  static constexpr int kSamples = 2;
  static constexpr bool kUsesGradient = true, kFillsLanes = true;

  FM_DEVICE static constexpr u64 evaluations(const Shape& shape) { return u64{2} * shape.batch; }

  template <class Chain, class Real>
  FM_DEVICE static Sums<Real> term(Chain& chain, Base<Real> /*base*/, u64 /*step*/, int /*slot*/) {
    return weigh_gradients(chain, [&](const Real& share) {
      chain.team.each(
          [&](int i) { chain.gradient[i] = fma(share, chain.probe[i], chain.gradient[i]); });
    });
  }

  /// Calls `add(share)` for each of the two gradients, while it stands in chain.probe.
  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static Sums<Real> weigh_gradients(Chain& chain, auto add) {
    auto& slopes = chain.probe;
    const Real f2 = chain.value_and_gradient(1, slopes);
    const Sums<Real> second = Semideviation::observe(chain, f2);
    const Real share = chain.unless_missing(own<Semideviation>(chain.settings).c * second.weight);
    add(share);
    const Real f1 = chain.value_and_gradient(0, slopes);
    add(1 - share);
    return {.cost = f1, .tail = second.tail, .at_iterate = f1 + f2};
  }
};
FM_REGISTER(Message);

}  // namespace freemessage::detail

// Projected stochastic gradient descent. It ignores the risk: G = dF(x, W).
#pragma once

#include "freemessage/detail/descent.hpp"

namespace freemessage::detail {

struct Sgd : Descent {
  static constexpr Method kId{2};
  static constexpr char kNames[] = "sgd";
  static constexpr bool kUsesGradient = true, kTracksRisk = false, kFillsLanes = true;

  FM_DEVICE static constexpr u64 evaluations(const Shape& shape) { return shape.batch; }

  template <class Chain, class Real>
  FM_DEVICE static Sums<Real> term(Chain& chain, Base<Real> /*base*/, u64 /*step*/, int /*slot*/) {
    auto& slopes = chain.probe;
    const Real f = chain.value_and_gradient(0, slopes);
    chain.team.each([&](int i) { chain.gradient[i] += slopes[i]; });
    return {.at_iterate = f};
  }

  template <class Chain, class Real>
  FM_DEVICE static Real update(Chain& chain, const Sums<Real>& /*sums*/, u64 step) {
    return descend(chain, step);
  }
};
FM_REGISTER(Sgd);

}  // namespace freemessage::detail

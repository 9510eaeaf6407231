#pragma once

#include "freemessage/detail/chain.hpp"

namespace freemessage::detail {

/// Our zeroth-order method. R is known, so only F is differenced, and along the axes: d + 1
/// evaluations then give a sample's whole gradient with no noise from the directions.
struct Adaptive {
  static constexpr Method kMethod = Method::adaptive;

  template <class Real>
  struct Base {
    Real f, power, weight;
  };

  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static Base<Real> base(Chain& k) {
    const auto& now = k.state.now;
    const auto profile = k.profile();
    const Real f = k.oracle.value(k.state.x, 0);
    return {f, profile.power(profile.at(f - now.y)), profile.weight(f - now.y, now.z)};
  }

  /// G = (1 + c (w - m)) (F(x + mu U, W) - F(x, W)) / mu U
  template <class Chain, class Real>
  FM_DEVICE static Sums<Real> term(Chain& k, const Base<Real>& base, u64 step, int slot) {
    using T = typename Real::Scalar;
    const auto& now = k.state.now;
    const int d = k.team.size();
    // The axes take turns, and each round flips their sign so that the bias of order mu cancels.
    const u64 turn = step * (k.shape.batch * k.shape.directions) + slot;
    const int axis = static_cast<int>(turn % d);
    const T sign = turn / d % 2 == 0 ? 1 : -1;
    const T level = k.shape.domain == Domain::simplex ? sign / d : 0;  // keeps U in its plane
    const auto u = [&](int i) { return Real(i == axis ? sign - level : -level); };

    const Real f = k.value_along(u, 0);
    const Real slope = (f - base.f) * now.inverse_mu;
    const Real along = fma(k.state.settings.c, base.weight - now.m, Real(1)) * slope * d;
    k.team.each([&](int i) { k.gradient[i] = fma(along, u(i), k.gradient[i]); });
    return {.cost = base.f,
            .power = base.power,
            .weight = base.weight,
            .at_iterate = base.f,
            .at_probe = f};
  }
};

}  // namespace freemessage::detail

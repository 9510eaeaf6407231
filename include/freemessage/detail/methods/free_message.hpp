#pragma once

#include "freemessage/detail/chain.hpp"

namespace freemessage::detail {

/// Free-MESSAGE^p. `unit` is the cost's unit: 1 gives the paper's step, and s gives the paper's
/// step on the cost F/s with the profile R(s t)/s and the step size s alpha.
struct FreeMessage {
  static constexpr Method kMethod = Method::free_message;

  /// What the directions of one sample pair have in common.
  template <class Real>
  struct Base {
    Real f1, f2;  // F(x, W1), F(x, W2)
    Real g;       // R(F(x, W2) - y)^p
    Real factor;  // (c/p) z^((1-p)/p)
  };

  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static Base<Real> base(Chain& k) {
    const auto& now = k.state.now;
    const auto profile = k.profile();
    const Real f1 = k.oracle.value(k.state.x, 0);
    const Real f2 = k.oracle.value(k.state.x, 1);
    const Real g = profile.power(profile.at(f2 - now.y));
    return {f1, f2, g, profile.root_slope(k.state.settings.c, profile.guarded(now.z, g))};
  }

  template <class Chain, class Real>
  FM_DEVICE static Sums<Real> term(Chain& k, const Base<Real>& base, u64 step, int slot) {
    const auto& now = k.state.now;
    const auto profile = k.profile();
    const int d = k.team.size();
    const auto& normals = k.oracle.directions(step, slot);
    const auto u1 = [&](int i) { return normals[i]; };
    const auto u2 = [&](int i) { return normals[d + i]; };
    const Real u = normals[2 * d];

    const Real f1 = k.value_along(u1, 0);
    const Real f2 = k.value_along(u2, 1);
    const Real g = profile.power(profile.at(fma(-now.mu * now.unit, u, f2) - now.y));
    const Real d1 = (f1 - base.f1) * now.inverse_mu;
    const Real d2 = (g - base.g) * now.inverse_mu;

    // G = d1 U1 + factor (U2 + d1 u U1) d2, collected by direction.
    const Real along_u2 = base.factor * d2;
    const Real along_u1 = fma(along_u2, d1 * (u * now.inverse_unit), d1);
    Term<Real> term{along_u1,
                    along_u2,
                    {.cost = f1, .power = g, .at_iterate = base.f1 + base.f2, .at_probe = f1 + f2}};
    if (is_learning(k.shape, step)) as_pilot(k, base, d1, (f2 - base.f2) * now.inverse_mu, term);
    k.team.each([&](int i) { k.gradient[i] += fma(term.along_u1, u1(i), term.along_u2 * u2(i)); });
    return term.sums;
  }

 private:
  template <class Real>
  struct Term {
    Real along_u1, along_u2;
    Sums<Real> sums;
  };

  /// The automatic schedule's pilot measures the paper's G, but does not move by it: far from the
  /// optimum its products of normals throw x about. The same four evaluations give the estimator of
  /// adaptive.hpp, once for each sample.
  template <class Chain, class Real>
  FM_DEVICE static void as_pilot(const Chain& k, const Base<Real>& base, const Real& slope1,
                                 const Real& slope2, Term<Real>& term) {
    const auto& now = k.state.now;
    const Real w1 = k.profile().weight(base.f1 - now.y, now.z);
    const Real w2 = k.profile().weight(base.f2 - now.y, now.z);
    term.sums.weight = 0.5 * (w1 + w2);
    term.sums.slope_square = 0.5 * fma(slope1, slope1, slope2 * slope2);
    term.sums.step_square =
        fma(term.along_u1, term.along_u1, term.along_u2 * term.along_u2) * k.team.size();
    term.along_u1 = 0.5 * fma(k.state.settings.c, w1 - now.m, Real(1)) * slope1;
    term.along_u2 = 0.5 * fma(k.state.settings.c, w2 - now.m, Real(1)) * slope2;
  }
};

}  // namespace freemessage::detail

// The rule that takes the first steps of Free-MESSAGE^p's pilot, to find each coordinate's scale.
// x stands still, and the axes are probed one after another, to both sides on the same sample.
//
// A coordinate is narrowed if both its slope and its curvature dwarf another's. The slope alone may
// only mean a long way to go, and the curvature alone a kink. No probe ever gets wider.
#pragma once

#include "freemessage/detail/faults.hpp"
#include "freemessage/detail/methods/free_message.hpp"
#include "freemessage/detail/schedules/automatic.hpp"

namespace freemessage::detail {

struct Scaler : FreeMessage {
  static constexpr double kTolerated = 16;  // a smaller ratio could be chance, and does little harm

  template <class Chain, class Real>
  FM_DEVICE static Sums<Real> term(Chain& chain, const Base<Real>& shared, u64 step, int /*slot*/) {
    const Base<Real> base = chain.shape.antithetic ? base_at_iterate(chain) : shared;
    // What rounding could have caused counts for every axis, so that it sets none apart.
    constexpr double kRounding = sizeof(typename Chain::T) == 4 ? 1e-6 : 1e-14;
    const int axis = static_cast<int>(step) % chain.team.size();
    const auto rise = [&](int sign) {
      return chain.value_along([&](int i) { return Real(i == axis ? sign : 0); }, kW1) - base.f1;
    };
    const Real ahead = rise(1);
    const Real behind = rise(-1);
    const Real rounding = kRounding * abs(base.f1);
    Sums<Real> sums = Semideviation::observe(chain, base.f2);
    sums.slope_square = abs(ahead) + abs(behind) + 100 * rounding;
    sums.step_square = abs(ahead + behind) + rounding;
    sums.at_iterate = base.f1 + base.f2;
    sums.at_probe = ahead + behind;
    return sums;
  }

  template <class Chain, class Real>
  FM_DEVICE static Real update(Chain& chain, const Sums<Real>& sums, u64 step) {
    // Until x moves these two vectors are idle, and a GPU thread has no registers for more.
    auto& rises = own<Automatic>(chain.state).squares;
    auto& curvatures = own<Automatic>(chain.state).origin;
    const int axis = static_cast<int>(step) % chain.team.size();
    const int round = chain.shape.scaling / Automatic::kScalingRounds;
    const int turn = static_cast<int>(step) % round;
    chain.team.each([&](int i) {
      if (turn == 0) rises[i] = curvatures[i] = 0;
      rises[i] += i == axis ? sums.slope_square : Real(0);
      curvatures[i] += i == axis ? sums.step_square : Real(0);
    });
    if (turn + 1 == round) {
      narrow(chain, rises, curvatures);
      chain.team.each([&](int i) {
        rises[i] = 0;
        curvatures[i] = chain.state.x[i];
      });
    }
    return Descent::update(chain, sums, step);
  }

 private:
  template <class Chain, class Vector, class Real = typename Chain::Real>
  FM_DEVICE static void narrow(Chain& chain, const Vector& rises, const Vector& curvatures) {
    const auto least_positive = [&](const Vector& values) {
      chain.team.each(
          [&](int i) { chain.probe[i] = select(values[i] > 0, -values[i], -infinity<Real>()); });
      return -chain.team.largest(chain.probe);
    };
    const Real rise = least_positive(rises);
    const Real curvature = least_positive(curvatures);
    auto& scale = chain.state.steadying.scale;
    chain.team.each([&](int i) {
      const Real excess = min(rises[i] / rise, sqrt(curvatures[i]) / sqrt(curvature));
      scale[i] = select(excess > kTolerated && is_finite(excess), scale[i] / excess, scale[i]);
    });
  }
};

}  // namespace freemessage::detail

// What the automatic schedule adds to Free-MESSAGE^p, whose constant step has no defence of its
// own.
//
// The chain works in the variables x[i] / scale[i]. A step longer than `longest` is cut to that
// length. A lone cut is a heavy tail, but cuts in quick succession each lower alpha a little, so an
// alpha that is unstable keeps falling until it is not.
#pragma once

#include "freemessage/detail/sums.hpp"

namespace freemessage::detail {

template <class Real, class Vector>
struct Steadying {
  static constexpr double kLongest = 20;  // times the root mean square step that the pilot foresaw
  static constexpr double kRetreat = 0.95;
  static constexpr double kMemory = 0.98, kAlarming = 3;  // four cuts within some tens of steps

  Real longest;  // 0 for no limit
  Real cuts;     // a count that fades
  Vector scale;

  FM_DEVICE void fields(const Shape& shape, auto field) {
    field("longest", longest);
    field("cuts", cuts);
    field("scale", scale, shape.dimension);
  }

  /// Cuts the minibatch's sum of G if need be, and takes it to the user's variables.
  FM_DEVICE void restrain(auto& chain, const Sums<Real>& sums) {
    auto& gradient = chain.gradient;
    auto& rates = chain.state.rates;
    const Real square = chain.team.template sum<Real>(
        [&](int i, const Real& total) { return fma(gradient[i], gradient[i], total); });
    const Real rate = rates.alpha * chain.per_item();
    const auto cut = rate * square * rate > longest * longest && longest > 0;
    Real factor = 1;
    // The constant keeps the count from fading into subnormal numbers, which are slow.
    cuts = fma(Real(kMemory), cuts, Real(1e-9));
    if (any(cut)) [[unlikely]] {
      factor = select(cut, longest / (rate * sqrt(square)), factor);
      cuts += select(cut, Real(1), Real(0));
      const auto unstable = cut && cuts > kAlarming;
      rates.alpha = select(unstable, kRetreat * rates.alpha, rates.alpha);
      // G has a term of mean 0 that grows as slope^2 / unit. Where the cost has become steeper than
      // the pilot saw, that term would walk x away, so the unit catches up with the slope.
      const Real slope = abs(sums.at_probe - sums.at_iterate) * rates.inverse_mu *
                         native::sqrt(chain.per_item() / 2);
      rates.set_unit(
          select(unstable && chain.settings.unit == 0, max(slope, rates.unit), rates.unit));
    }
    chain.team.each([&](int i) { gradient[i] *= factor * scale[i]; });
  }
};

}  // namespace freemessage::detail

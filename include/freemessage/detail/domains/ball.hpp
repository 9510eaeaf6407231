// |x - centre| <= radius. Its geometry is the centre.
#pragma once

#include "freemessage/detail/parts.hpp"
#include "freemessage/math.hpp"

namespace freemessage::detail {

struct Ball : Part {
  static constexpr Domain kId{2};
  static constexpr char kNames[] = "ball";
  static constexpr bool kSeparable = false;

  template <class Real>
  struct Settings {
    Real radius;
  };

  /// A point whose distance overflows becomes NaN, and does not pass for the centre.
  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static void project(const Chain& chain, auto& v) {
    const auto* centre = chain.geometry;
    const Real radius = own<Ball>(chain.settings).radius;
    const Real distance = sqrt(chain.team.template sum<Real>([&](int i, const Real& total) {
      const Real offset = v[i] - centre[i];
      return fma(offset, offset, total);
    }));
    const Real shrink = fma(distance, Real(0), radius / distance);
    chain.team.each([&](int i) {
      v[i] = select(distance > radius, fma(v[i] - centre[i], shrink, Real(centre[i])), v[i]);
    });
  }

  static void configure(auto& setup) {
    setup.geometry = setup.keys.numbers("domain.center", setup.shape.dimension);
    own<Ball>(setup.settings).radius = setup.keys.number("domain.radius");
    setup.diameter = 2 * own<Ball>(setup.settings).radius;
  }
};
FM_REGISTER(Ball);

}  // namespace freemessage::detail

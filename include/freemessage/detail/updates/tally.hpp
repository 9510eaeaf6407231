// Measures G in place of following it. x and the trackers stand still, so each step is one draw.
#pragma once

#include "freemessage/detail/faults.hpp"
#include "freemessage/detail/guarded.hpp"

namespace freemessage::detail {

struct GradientTally : Part {
  static constexpr Update kId{5};
  static constexpr char kNames[] = "";

  template <class Real, class Vector>
  struct State {
    Real count;
    Real squares;  // the sum of the squared distances from the mean, by Welford's method
    Real cosines;  // their sum, between G and `aim`
    Vector mean;
    Vector aim;  // of length 1

    FM_DEVICE void fields(const Shape& shape, auto field) {
      field("count", count);
      field("squares", squares);
      field("cosines", cosines);
      field("mean", mean, shape.dimension);
      field("aim", aim, shape.dimension);
    }
  };

  FM_DEVICE static void propose(auto& /*chain*/, u64 /*step*/) {}

  /// Ends the step.
  template <class Chain, class Real>
  FM_DEVICE static void add(Chain& chain, const Sums<Real>& sums, u64 step) {
    auto& now = own<GradientTally>(chain.state);
    auto& g = chain.gradient;
    const auto dot = [&](auto a, auto b) {
      return chain.team.template sum<Real>(
          [&](int i, const Real& total) { return fma(a(i), b(i), total); });
    };
    const auto drawn = [&](int i) { return g[i] * chain.per_item(); };
    const auto surprise = [&](int i) { return drawn(i) - now.mean[i]; };
    const Real length = sqrt(dot(drawn, drawn));
    now.count += 1;
    now.squares += dot(surprise, surprise) * (1 - 1 / now.count);
    now.cosines += ratio(dot(drawn, [&](int i) { return now.aim[i]; }), length);
    chain.team.each([&](int i) { now.mean[i] += surprise(i) / now.count; });
    check_for_faults(chain, sums, length, step);
  }
};
FM_REGISTER(GradientTally);

}  // namespace freemessage::detail

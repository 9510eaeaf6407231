// A G that is longer than `limit` is cut to that length, as in Pascanu, Mikolov and Bengio (2013).
#pragma once

#include "freemessage/detail/updates/rule.hpp"

namespace freemessage::detail {

struct Clipped : Part {
  static constexpr Update kId{3};
  static constexpr char kNames[] = "clipped";

  template <class Real>
  struct Rule {
    Real limit = 1;
    FM_PARAMETERS(limit)

    FM_DEVICE void operator()(auto& step) const {
      const Real length = sqrt(step.team.template sum<Real>(
          [&](int i, const Real& total) { return fma(step.g[i], step.g[i], total); }));
      const Real rate = -step.alpha * select(length > limit, limit / length, Real(1));
      step.each([&](int i) { step.x[i] = fma(rate, step.g[i], step.x[i]); });
    }
  };

  FM_DEVICE static void propose(auto& chain, u64 number) {
    propose_by(chain, number, chain.state.rates.alpha, [](auto& step) { follow_rule<Rule>(step); });
  }

  static void configure(auto& setup) {
    setup.read_update(update_facts<Rule>());
    setup.require_parameter("limit", 0, infinity<double>());
  }
};
FM_REGISTER(Clipped);

}  // namespace freemessage::detail

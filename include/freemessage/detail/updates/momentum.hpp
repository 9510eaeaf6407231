// Polyak's heavy ball (1964): v <- memory v + G, and x <- x - alpha v.
#pragma once

#include "freemessage/detail/schedules/automatic.hpp"
#include "freemessage/detail/updates/rule.hpp"

namespace freemessage::detail {

struct Momentum : Part {
  static constexpr Update kId{1};
  static constexpr char kNames[] = "momentum";

  template <class Real>
  struct Rule {
    static constexpr int states = 1;
    Real memory = 0.9;
    FM_PARAMETERS(memory)

    FM_DEVICE void operator()(auto& step) const {
      auto& velocity = step.state(0);
      step.each([&](int i) {
        velocity[i] = fma(memory, velocity[i], step.g[i]);
        step.x[i] = fma(-step.alpha, velocity[i], step.x[i]);
      });
    }
  };

  /// The automatic schedule finds a plain step's alpha, and a velocity adds up 1 / (1 - memory) Gs.
  FM_DEVICE static void propose(auto& chain, u64 number) {
    auto alpha = chain.state.rates.alpha;
    if (chain.shape.schedule == Automatic::kId) alpha *= 1 - chain.settings.update_parameters[0];
    propose_by(chain, number, alpha, [](auto& step) { follow_rule<Rule>(step); });
  }

  static void configure(auto& setup) {
    setup.read_update(update_facts<Rule>());
    setup.require_parameter("memory", 0, 1);
  }
};
FM_REGISTER(Momentum);

}  // namespace freemessage::detail

// A user's rule. A step that is compiled at run time has it as Parts::Rule, and the engine's own
// steps call it through their oracle. One thread runs it, since it may mix the coordinates.
#pragma once

#include "freemessage/detail/updates/rule.hpp"

namespace freemessage::detail {

struct OwnUpdate : Part {
  static constexpr Update kId{4};
  static constexpr char kNames[] = "";

  template <class Chain>
  FM_DEVICE static void propose(Chain& chain, u64 number) {
    propose_by(chain, number, chain.state.rates.alpha, [&](auto& step) { follow(chain, step); });
  }

  template <class Chain, class Step>
  FM_DEVICE static void follow(Chain& chain, Step& step) {
    if constexpr (requires { chain.oracle.follow_own_rule(step); }) {
      chain.oracle.follow_own_rule(step);
    } else {
      chain.team.alone([&](const auto& solo) {
        auto own = step.by(solo);
        Chain::AllParts::follow_own_rule(own);
        return 0;
      });
    }
  }
};
FM_REGISTER(OwnUpdate);

}  // namespace freemessage::detail

// The Moreau measure of stationarity at a point x0 is |x0 - prox(x0)| / lambda. A run in
// Phase::proximal finds prox(x0): it starts from x0, and minimises phi(x) + |x - x0|^2 / (2
// lambda).
#pragma once

#include "freemessage/detail/schedules/automatic.hpp"

namespace freemessage::detail {

/// Adds the proximal term's gradient, once for each item of the minibatch.
template <class Chain, class Real = typename Chain::Real>
FM_DEVICE void add_proximal_pull(Chain& chain) {
  const Real pull = chain.settings.pull * chain.shape.items();
  const auto& origin = own<Automatic>(chain.state).origin;
  chain.team.each([&](int i) {
    chain.gradient[i] = fma(pull, chain.state.x[i] - origin[i], chain.gradient[i]);
  });
}

}  // namespace freemessage::detail

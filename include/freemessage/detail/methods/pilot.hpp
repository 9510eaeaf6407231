// The rule that takes Free-MESSAGE^p's steps while the automatic schedule learns. It measures the
// paper's G, but does not move by it: far from the optimum its products of normals throw x about.
// The same four evaluations give the estimator of adaptive.hpp, once for each sample.
#pragma once

#include "freemessage/detail/methods/free_message.hpp"
#include "freemessage/detail/schedules/automatic.hpp"

namespace freemessage::detail {

struct Pilot : FreeMessage {
  static constexpr double kConstantGain = 0.5;  // of the step size after the pilot

  template <class Chain, class Real>
  FM_DEVICE static Sums<Real> term(Chain& chain, const Base<Real>& shared, u64 step, int slot) {
    const auto directions = draw_directions(chain, step, slot);
    const Base<Real> base = base_of_item(chain, shared, directions);
    const Real f1 = first_probe(chain, directions);
    const Real f2 = second_probe(chain, directions);
    const Real g = smoothed_power(chain, f2, directions.u());
    const auto paper = quasigradient(chain, base, f1, g, directions.u());
    const Real slope1 = (f1 - base.f1) * inverse_span(chain);
    const Real slope2 = (f2 - base.f2) * inverse_span(chain);
    const Sums<Real> w1 = Semideviation::observe(chain, base.f1);
    const Sums<Real> w2 = Semideviation::observe(chain, base.f2);
    add_to_gradient(chain,
                    Quasigradient<Real>{0.5 * Semideviation::importance(chain, w1) * slope1,
                                        0.5 * Semideviation::importance(chain, w2) * slope2},
                    directions);
    return {.cost = f1,
            .tail = g,
            .weight = 0.5 * (w1.weight + w2.weight),
            .slope_square = 0.5 * fma(slope1, slope1, slope2 * slope2),
            .step_square = fma(paper.along_u1, paper.along_u1, paper.along_u2 * paper.along_u2) *
                           chain.team.size(),
            .at_iterate = base.f1 + base.f2,
            .at_probe = f1 + f2};
  }

  template <class Chain, class Real>
  FM_DEVICE static Real update(Chain& chain, const Sums<Real>& sums, u64 step) {
    using T = typename Chain::T;
    const Shape& shape = chain.shape;
    learn_unit(chain, sums, step);
    const Real escaped = Descent::update(chain, sums, step);
    if (step + 1 == shape.pilot && shape.pilot < shape.steps) {
      // The distance travelled over |G| sqrt(T) is the classical choice for T steps.
      const auto& now = own<Automatic>(chain.state);
      const T root_pilot = native::sqrt(static_cast<T>(shape.pilot));
      const Real length = max(now.length, chain.settings.distance_guess / root_pilot);
      Real& alpha = chain.state.rates.alpha;
      alpha = select(now.step_square > 0,
                     kConstantGain * length / (sqrt(now.step_square) * root_pilot), alpha);
    }
    return escaped;
  }

 private:
  /// Takes the cost's unit to be the root mean square of its slope, which balances the two noises
  /// in the difference of R^p. Also measures the size of the paper's G.
  template <class Chain, class Real>
  FM_DEVICE static void learn_unit(Chain& chain, const Sums<Real>& sums, u64 step) {
    using T = typename Chain::T;
    auto& now = own<Automatic>(chain.state);
    const T per_item = chain.per_item();
    // Only the pilot's second half counts in the end, since the slopes of the first are far
    // steeper.
    const u64 half = chain.shape.pilot / 2;
    const T rate = step < half ? recency<T>(step) : 1 / static_cast<T>(step - half + 1);
    now.slope_square = fma(Real(rate * per_item), sums.slope_square, (1 - rate) * now.slope_square);
    // G depends on the unit, so its measurement waits for the unit to settle again.
    if (const u64 first = half + Automatic::warm_up(chain.shape); step >= first) {
      now.step_square += (sums.step_square * (per_item * per_item) - now.step_square) *
                         (1 / static_cast<T>(step - first + 1));
    }
    auto& rates = chain.state.rates;
    const Real measured = select(now.slope_square > 0, sqrt(now.slope_square), rates.unit);
    rates.set_unit(select(chain.settings.unit > 0, chain.settings.unit, measured));
  }
};

}  // namespace freemessage::detail

// phi at a point, from two passes over the same costs.
#pragma once

#include "freemessage/detail/state.hpp"

namespace freemessage::detail {

template <class Real>
struct Score {
  Real objective;      // phi
  Real mean;           // E F
  Real deviation;      // of F
  Real semideviation;  // || R(F - E F) ||_p
};

/// Feed it every cost with `add(0, ...)`, call `end_first_pass`, and feed it them again with
/// `add(1, ...)`. Its state is plain numbers, so that a GPU can spread the passes over launches.
template <class Real>
struct Scorer {
  Real mean = 0, squares = 0, tally = 0;

  FM_DEVICE void add(int pass, const Shape& shape, const Settings<Real>& settings,
                     const Real& cost) {
    if (pass == 0) {
      mean += cost;
      return;
    }
    const Real excess = cost - mean;
    squares = fma(excess, excess, squares);
    with_part(AllRisks{}, shape.risk,
              [&](auto risk) { tally += risk.tally(shape, settings, excess); });
  }
  FM_DEVICE void end_first_pass(u32 samples) { mean /= samples; }

  FM_DEVICE Score<Real> result(const Shape& shape, const Settings<Real>& settings,
                               u32 samples) const {
    Score<Real> score{mean, mean, sqrt(squares / samples), not_a_number<Real>()};
    with_part(AllRisks{}, shape.risk,
              [&](auto risk) { risk.conclude(shape, settings, tally / samples, score); });
    return score;
  }
};

}  // namespace freemessage::detail

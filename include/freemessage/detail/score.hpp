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
  Real count = 0;  // of the costs that count: all, unless the study lets some be missing

  FM_DEVICE void add(int pass, const Shape& shape, const Settings<Real>& settings,
                     const Real& cost) {
    const auto counts = is_finite(shape.on_nan == OnNan::stop ? Real(0) : cost);
    if (pass == 0) {
      mean += select(counts, cost, Real(0));
      count += select(counts, Real(1), Real(0));
      return;
    }
    const Real excess = select(counts, cost - mean, Real(0));
    squares = fma(excess, excess, squares);
    with_part(AllRisks{}, shape.risk, [&](auto risk) {
      tally += select(counts, risk.tally(shape, settings, excess), Real(0));
    });
  }
  FM_DEVICE void end_first_pass() { mean /= count; }

  FM_DEVICE Score<Real> result(const Shape& shape, const Settings<Real>& settings) const {
    Score<Real> score{mean, mean, sqrt(squares / count), not_a_number<Real>()};
    with_part(AllRisks{}, shape.risk,
              [&](auto risk) { risk.conclude(shape, settings, tally / count, score); });
    return score;
  }
};

}  // namespace freemessage::detail

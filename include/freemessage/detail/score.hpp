// phi at a point, from two passes over the same costs.
#pragma once

#include "freemessage/detail/profile.hpp"

namespace freemessage::detail {

template <class Real>
struct Score {
  Real objective;      // mean + c * semideviation
  Real mean;           // E F
  Real deviation;      // of F
  Real semideviation;  // || R(F - E F) ||_p
};

/// Feed it every cost with `add(0, ...)`, call `end_first_pass`, and feed it them again with
/// `add(1, ...)`. Its state is plain numbers, so that a GPU can spread the passes over launches.
template <class Real>
struct Scorer {
  Real mean = 0, squares = 0, powers = 0;

  FM_DEVICE void add(int pass, const Profile<Real>& profile, const Real& cost) {
    if (pass == 0) {
      mean += cost;
    } else {
      const Real excess = cost - mean;
      squares = fma(excess, excess, squares);
      powers += profile.power(profile.at(excess));
    }
  }
  FM_DEVICE void end_first_pass(u32 samples) { mean /= samples; }

  FM_DEVICE Score<Real> result(const Profile<Real>& profile, u32 samples) const {
    const Real semideviation = profile.root(powers / samples);
    return {fma(profile.settings.c, semideviation, mean), mean, sqrt(squares / samples),
            semideviation};
  }
};

}  // namespace freemessage::detail

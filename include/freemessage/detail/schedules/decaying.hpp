// Rates that fall as powers of the step's number: those of the paper's theorems, or the user's own.
#pragma once

#include "freemessage/detail/schedules/constant.hpp"

namespace freemessage::detail {

struct Decaying : ExplicitSchedule {
  static constexpr Schedule kId{2};
  static constexpr char kNames[] = "convex strongly-convex power";

  /// scale * (n + offset)^-exponent
  template <class Real>
  struct Decay {
    Real scale, exponent;
  };

  template <class Real>
  struct Settings {
    Decay<Real> alpha, beta, gamma;
    Real offset;
  };

  /// alpha, beta and gamma. By value, so that the call leaves a GPU's chain in its registers.
  template <class Real>
  FM_OUT_OF_LINE static Array<Real, 3> rates_at(Settings<Real> mine, u64 step) {
    const Real log_n = log(Real(step == 0 ? 1 : step) + mine.offset);
    const auto rate = [&](const Decay<Real>& law) {
      return law.scale * exp(-law.exponent * log_n);
    };
    return {{rate(mine.alpha), min(Real(1), rate(mine.beta)), min(Real(1), rate(mine.gamma))}};
  }

  FM_DEVICE static void begin(auto& chain, u64 step) {
    const auto rates = rates_at(own<Decaying>(chain.settings), step);
    chain.state.rates.alpha = rates[0];
    chain.state.rates.beta = rates[1];
    chain.state.rates.gamma = rates[2];
  }

  static void configure(auto& setup) {
    auto& keys = setup.keys;
    Settings<double>& mine = own<Decaying>(setup.settings);
    const auto name = keys.text("solver.schedule");
    const bool one = setup.shape.power == Power::one;
    const bool strong = name == "strongly-convex";
    const double e = strong && one ? 0 : keys.number("solver.epsilon");
    const auto times_e = [&](const char* key) { return e == 0 ? 0 : e * keys.number(key); };
    mine.offset = keys.number("solver.offset");
    if (strong) {
      if (setup.usual.modulus <= 0 && !keys.has("solver.modulus"))
        keys.refuse("solver.schedule", "is \"strongly-convex\", which needs solver.modulus");
      mine.alpha = {1 / keys.number("solver.modulus", setup.usual.modulus), 1};
      mine.beta = {1, one ? 2.0 / 3 : (3 + e) / 4};
      mine.gamma = {1, one ? 0.5 : (1 + times_e("solver.delta")) / 2};
    } else {
      mine.alpha = {1, one ? (3 + e) / 4 : (7 + e) / 8};
      mine.beta = {1, one ? (1 + times_e("solver.delta")) / 2 : (3 + times_e("solver.delta")) / 4};
      mine.gamma = {1, one ? 0.5 : (1 + times_e("solver.zeta")) / 2};
      if (!one && e > 0 && keys.number("solver.delta") < keys.number("solver.zeta")) {
        setup.note(
            "warning: solver.delta is below solver.zeta, but the paper's theorems need delta >= "
            "zeta; raise delta or lower zeta");
      }
    }
    if (name == "power") {
      const auto read = [&](const char* scale, const char* exponent, Decay<double>& law) {
        law = {keys.number(scale, 1.0), keys.number(exponent, law.exponent)};
      };
      read("solver.alpha", "solver.alpha_exponent", mine.alpha);
      read("solver.beta", "solver.beta_exponent", mine.beta);
      if (!one) read("solver.gamma", "solver.gamma_exponent", mine.gamma);
    }
    mine.alpha.scale *= keys.number("solver.scale");
  }
};
FM_REGISTER(Decaying);

}  // namespace freemessage::detail

// The same rates at every step.
#pragma once

#include "freemessage/detail/descent.hpp"

namespace freemessage::detail {

/// The base of a schedule whose rates the study spells out.
struct ExplicitSchedule : Part {
  FM_DEVICE static void begin(auto& /*chain*/, u64 /*step*/) {}
  FM_DEVICE static void adjust(auto& /*chain*/, u64 /*step*/) {}
  FM_DEVICE static void end(auto& /*chain*/, u64 /*step*/) {}
  static void report(const auto& /*chain*/, auto /*note*/) {}

  FM_DEVICE static void start(auto& chain) {
    chain.state.rates.set_mu(chain.settings.mu);
    chain.state.rates.set_unit(chain.settings.unit);
  }
};

struct Constant : ExplicitSchedule {
  static constexpr Schedule kId{1};
  static constexpr char kNames[] = "constant";

  template <class Real>
  struct Settings {
    Real alpha, beta, gamma;
  };

  FM_DEVICE static void start(auto& chain) {
    ExplicitSchedule::start(chain);
    const auto& mine = own<Constant>(chain.settings);
    chain.state.rates.alpha = mine.alpha;
    chain.state.rates.beta = mine.beta;
    chain.state.rates.gamma = mine.gamma;
  }

  /// alpha = beta^(3/2) and beta = gamma^(3/2) fill in whichever are not given.
  static void configure(auto& setup) {
    auto& keys = setup.keys;
    const auto given = [&](const char* key) { return keys.has(key) ? keys.number(key) : 0; };
    const double alpha = given("solver.alpha");
    double beta = given("solver.beta");
    const bool needs_gamma = setup.shape.power != Power::one || (alpha == 0 && beta == 0);
    double gamma = needs_gamma ? given("solver.gamma") : 0;
    if (alpha == 0 && beta == 0 && gamma == 0) gamma = 0.02;
    if (beta == 0) beta = gamma > 0 ? pow(gamma, 1.5) : min(1.0, pow(alpha, 2.0 / 3));
    if (gamma == 0) gamma = min(1.0, pow(beta, 2.0 / 3));
    own<Constant>(setup.settings) = {keys.number("solver.alpha", pow(beta, 1.5)),
                                     keys.number("solver.beta", beta),
                                     needs_gamma ? keys.number("solver.gamma", gamma) : gamma};
  }
};
FM_REGISTER(Constant);

}  // namespace freemessage::detail

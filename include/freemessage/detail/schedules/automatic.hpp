// Rates that a chain learns for itself during its first `shape.pilot` steps, and then keeps.
// docs/methods.md explains the rules and how their constants were chosen.
#pragma once

#include "freemessage/detail/descent.hpp"

namespace freemessage::detail {

/// n^(-3/4) and n^(-5/8), from square roots alone.
template <class T>
FM_DEVICE void tracker_rates(u64 n, T& beta, T& gamma) {
  const T half = 1 / native::sqrt(static_cast<T>(n));
  const T quarter = native::sqrt(half);
  beta = half * quarter;
  gamma = half * native::sqrt(quarter);
}

/// Weight of the newest value in a running mean that favours recent steps in proportion to n.
template <class T>
FM_DEVICE T recency(u64 n) {
  return 2 / static_cast<T>(n + 2);
}

struct Automatic : Part {
  static constexpr Schedule kId{0};
  static constexpr char kNames[] = "auto";

  static constexpr double kMuShare = 1e-3;      // mu, as a share of the distance to go
  static constexpr double kLearningGain = 0.8;  // of the step size while it is learnt
  static constexpr double kLengthRate = 0.1;    // smooths the distance travelled
  static constexpr int kScalingRounds = 3;      // of methods/scaler.hpp

  template <class Real, class Vector>
  struct State {
    Real length;                     // the distance travelled
    Real energy;                     // the running mean of |G|^2
    Real slope_square, step_square;  // a pilot's running means of its Sums
    Vector origin;                   // where the chain started
    Vector squares;                  // the running mean of G[i]^2

    FM_DEVICE void fields(const Shape& shape, auto field) {
      field("length", length);
      field("energy", energy);
      field("slope_square", slope_square);
      field("step_square", step_square);
      field("origin", origin, shape.dimension);
      field("squares", squares, shape.dimension);
    }
  };

  /// Steps spent measuring the trackers and the unit before x moves.
  FM_DEVICE static u64 warm_up(const Shape& shape) {
    return shape.pilot < 128 ? shape.pilot / 8 : 16;
  }

  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static void start(Chain& chain) {
    const auto& settings = chain.settings;
    chain.state.rates.set_mu(
        select(settings.mu > 0, settings.mu, kMuShare * settings.distance_guess));
    chain.state.rates.set_unit(select(settings.unit > 0, settings.unit, Real(1)));
    chain.team.each([&](int i) { own<Automatic>(chain.state).origin[i] = chain.state.x[i]; });
    if (chain.is_steadied()) chain.team.each([&](int i) { chain.state.steadying.scale[i] = 1; });
  }

  template <class Chain>
  FM_DEVICE static void begin(Chain& chain, u64 step) {
    if (step >= chain.shape.pilot) return;
    typename Chain::T beta, gamma;
    tracker_rates(step + 1, beta, gamma);
    chain.state.rates.beta = beta;
    // Step 0 measures the tail against a mean that is still a guess.
    chain.state.rates.gamma = step < 2 ? 1 : gamma;
  }

  /// Sets alpha = (distance travelled) / sqrt(sum of |G|^2), which needs no scale from the user.
  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static void adjust(Chain& chain, u64 step) {
    using T = typename Chain::T;
    const Shape& shape = chain.shape;
    if (step >= shape.pilot) return;
    const auto& settings = chain.settings;
    auto& now = own<Automatic>(chain.state);
    Rates<Real>& rates = chain.state.rates;
    auto& gradient = chain.gradient;
    const u64 first_move = native::max(warm_up(shape), static_cast<u64>(shape.scaling));
    if (step < first_move) {
      rates.alpha = 0;
      return;
    }
    const u64 n = step - first_move;
    const T rate = recency<T>(n);
    const T root_n = native::sqrt(static_cast<T>(n + 1));

    const Real distance = sqrt(chain.team.template sum<Real>([&](int i, const Real& total) {
      Real offset = chain.state.x[i] - now.origin[i];
      if (chain.is_steadied()) offset /= chain.state.steadying.scale[i];
      return fma(offset, offset, total);
    }));
    now.length += kLengthRate * (distance - now.length);
    const Real length = max(now.length, settings.distance_guess / root_n);
    rates.set_mu(
        select(settings.mu > 0, settings.mu, kMuShare * max(now.length, settings.distance_guess)));

    const Real square = chain.team.template sum<Real>(
        [&](int i, const Real& total) { return fma(gradient[i], gradient[i], total); });
    now.energy += rate * (square - now.energy);
    // G is a sum over the minibatch here, and alpha multiplies its mean. A NaN must stay one.
    rates.alpha =
        select(now.energy > 0, kLearningGain * length * shape.items() / (sqrt(now.energy) * root_n),
               fma(now.energy, Real(0), Real(0)));

    if (!chain.with_method([](auto method) { return method.kAlwaysLearns; }) ||
        !chain.with_domain([](auto domain) { return domain.kSeparable; }))
      return;
    const Real mean_square = now.energy * (T{1} / chain.team.size());
    chain.team.each([&](int i) {
      now.squares[i] += rate * (gradient[i] * gradient[i] - now.squares[i]);
      gradient[i] =
          select(now.squares[i] > 0, gradient[i] * sqrt(mean_square / now.squares[i]), Real(0));
    });
  }

  /// Once the pilot is over, the rates are those that suit a run of this length.
  template <class Chain>
  FM_DEVICE static void end(Chain& chain, u64 step) {
    using T = typename Chain::T;
    const Shape& shape = chain.shape;
    if (step + 1 != shape.pilot || shape.pilot == shape.steps) return;
    auto& rates = chain.state.rates;
    rates.alpha *=
        native::sqrt(static_cast<T>(shape.pilot)) / native::sqrt(static_cast<T>(shape.steps));
    auto& steadying = chain.state.steadying;
    steadying.longest =
        steadying.kLongest * rates.alpha * sqrt(own<Automatic>(chain.state).step_square);
    T beta, gamma;
    tracker_rates(shape.steps / 4 + 1, beta, gamma);
    rates.beta = beta;
    rates.gamma = gamma;
  }

  static void report(const auto& chain, auto note) {
    const auto& rates = chain.state.rates;
    note("alpha", rates.alpha);
    chain.with_method([&](auto method) {
      if constexpr (requires { requires decltype(method)::kTracksRisk; }) {
        note("beta", rates.beta);
        if (chain.shape.power != Power::one) note("gamma", rates.gamma);
        if (!method.kUsesGradient) note("mu", rates.mu);
        if (method.kHasUnit) note("unit", rates.unit);
        chain.with_risk([&](auto risk) { risk.report(chain, note); });
      }
    });
  }

  static void configure(auto& setup) {
    // A pilot of under 1,000 steps seldom gets far enough to fix a step size on.
    const auto steps = static_cast<double>(setup.shape.steps);
    const double usual = min(0.5, max(0.05, 1000 / max(steps, 1.0)));
    const double share =
        setup.method().always_learns ? 1 : setup.keys.number("solver.pilot", usual);
    setup.shape.pilot = static_cast<u64>(-floor(-share * steps));
    Shape& shape = setup.shape;
    shape.steadied = setup.method().has_unit;
    // Scaling may take a quarter of the pilot. Under four samples an axis would mislead it.
    const u64 sweep = u64{kScalingRounds} * shape.dimension;
    const u64 samples = native::min<u64>(8, shape.pilot / 4 / sweep);
    if (shape.steadied && setup.is_separable && !setup.finds_own_scales() && shape.dimension > 1 &&
        samples >= 4)
      shape.scaling = static_cast<int>(samples * sweep);
  }
};
FM_REGISTER(Automatic);

}  // namespace freemessage::detail

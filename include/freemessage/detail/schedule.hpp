// Step sizes: the decaying schedules, and the automatic one that learns them from the chain.
// docs/methods.md explains the automatic schedule and how its constants were chosen.
#pragma once

#include "freemessage/detail/chain.hpp"

namespace freemessage::detail {

constexpr double kLearningGain = 0.8;  // of the step size while the schedule learns
constexpr double kConstantGain = 0.5;  // of Free-MESSAGE^p's step size after its pilot
constexpr double kLengthRate = 0.1;    // smooths the distance travelled

/// Steps that the automatic schedule spends measuring y, z and the unit before x moves.
FM_DEVICE u64 warm_up(const Shape& shape) { return shape.pilot < 128 ? shape.pilot / 8 : 16; }

template <class Real>
FM_OUT_OF_LINE void decay_rates(const Settings<Real>& settings, Scalars<Real>& now, u64 step) {
  const Real log_n = log(Real(step == 0 ? 1 : step) + settings.offset);
  const auto rate = [&](const Decay<Real>& decay) {
    return decay.scale * exp(-decay.exponent * log_n);
  };
  now.alpha = rate(settings.alpha);
  now.beta = min(Real(1), rate(settings.beta));
  now.gamma = min(Real(1), rate(settings.gamma));
}

/// n^(-3/4) and n^(-5/8), from square roots alone.
template <class T>
FM_DEVICE void tracker_rates(u64 n, T& beta, T& gamma) {
  const T half = 1 / native::sqrt(static_cast<T>(n));
  const T quarter = native::sqrt(half);
  beta = half * quarter;
  gamma = half * native::sqrt(quarter);
}

/// Sets the rates that are known before the step's evaluations.
template <class Real>
FM_DEVICE void schedule_step(const Shape& shape, const Settings<Real>& settings, Scalars<Real>& now,
                             u64 step) {
  if (shape.schedule == Schedule::decaying) {
    decay_rates(settings, now, step);
  } else if (is_learning(shape, step)) {
    typename Real::Scalar beta, gamma;
    tracker_rates(step + 1, beta, gamma);
    now.beta = beta;
    now.gamma = step < 2 ? 1 : gamma;  // step 0 measures R against a y that is still a guess
  }
}

/// Weight of the newest value in a running mean that favours recent steps in proportion to n.
template <class T>
FM_DEVICE T recency(u64 n) {
  return 2 / static_cast<T>(n + 2);
}

/// Takes the cost's unit to be the root mean square of its slope, which balances the two noises in
/// Free-MESSAGE^p's difference of R^p. Also measures the size of its G.
template <class Real>
FM_DEVICE void learn_unit(const Shape& shape, const Settings<Real>& settings, Scalars<Real>& now,
                          const Sums<Real>& sums, u64 step) {
  using T = typename Real::Scalar;
  const T per_item = T{1} / static_cast<T>(shape.batch * shape.directions);
  // Only the pilot's second half counts in the end, since the slopes of the first are far steeper.
  const u64 half = shape.pilot / 2;
  const T rate = step < half ? recency<T>(step) : 1 / static_cast<T>(step - half + 1);
  now.slope_square = fma(Real(rate * per_item), sums.slope_square, (1 - rate) * now.slope_square);
  // G depends on the unit, so its measurement waits for the unit to settle again.
  if (const u64 first = half + warm_up(shape); step >= first) {
    now.step_square += (sums.step_square * (per_item * per_item) - now.step_square) *
                       (1 / static_cast<T>(step - first + 1));
  }
  const Real measured = select(now.slope_square > 0, sqrt(now.slope_square), now.unit);
  now.unit = select(settings.unit > 0, settings.unit, measured);
  now.inverse_unit = 1 / now.unit;
}

/// Sets alpha = (distance travelled) / sqrt(sum of |G|^2), which needs no scale from the user.
/// With `per_axis`, it also divides each G[i] by its own root mean square.
template <class Chain, class Real = typename Chain::Real>
FM_DEVICE void learn_step_size(Chain& k, u64 step, bool per_axis) {
  using T = typename Real::Scalar;
  auto& state = k.state;
  auto& now = state.now;
  if (step < warm_up(k.shape)) {
    now.alpha = 0;
    return;
  }
  const u64 n = step - warm_up(k.shape);
  const T rate = recency<T>(n);
  const T root_n = native::sqrt(static_cast<T>(n + 1));

  const Real distance = sqrt(k.team.template sum<Real>([&](int i, const Real& total) {
    const Real offset = state.x[i] - state.origin[i];
    return fma(offset, offset, total);
  }));
  now.length += kLengthRate * (distance - now.length);
  const Real length = max(now.length, state.settings.reach / root_n);
  now.mu = select(state.settings.mu > 0, state.settings.mu,
                  kMuShare * max(now.length, state.settings.reach));
  now.inverse_mu = 1 / now.mu;

  const Real square = k.team.template sum<Real>(
      [&](int i, const Real& total) { return fma(k.gradient[i], k.gradient[i], total); });
  now.energy += rate * (square - now.energy);
  // G is a sum over the minibatch here, and alpha multiplies its mean.
  const int items = k.shape.batch * k.shape.directions;
  now.alpha = select(now.energy > 0, kLearningGain * length * items / (sqrt(now.energy) * root_n),
                     fma(now.energy, Real(0), Real(0)));
  if (!per_axis) return;

  const Real mean_square = now.energy * (T{1} / k.team.size());
  k.team.each([&](int i) {
    state.squares[i] += rate * (k.gradient[i] * k.gradient[i] - state.squares[i]);
    k.gradient[i] =
        select(state.squares[i] > 0, k.gradient[i] * sqrt(mean_square / state.squares[i]), Real(0));
  });
}

/// Fixes the constant rates for the steps after the pilot: alpha is the distance travelled over
/// |G| sqrt(T), the classical choice for T steps.
template <class Real>
FM_DEVICE void end_pilot(const Shape& shape, const Settings<Real>& settings, Scalars<Real>& now) {
  using T = typename Real::Scalar;
  const T root_steps = native::sqrt(static_cast<T>(shape.steps));
  if (shape.method == Method::free_message) {
    const Real length = max(now.length, settings.reach / native::sqrt(static_cast<T>(shape.pilot)));
    now.alpha = select(now.step_square > 0,
                       kConstantGain * length / (sqrt(now.step_square) * root_steps), now.alpha);
  } else {
    now.alpha *= native::sqrt(static_cast<T>(shape.pilot)) / root_steps;
  }
  T beta, gamma;
  tracker_rates(shape.steps / 4 + 1, beta, gamma);
  now.beta = beta;
  now.gamma = gamma;
  now.pilot_y = now.y;
  now.pilot_z = now.z;
}

}  // namespace freemessage::detail

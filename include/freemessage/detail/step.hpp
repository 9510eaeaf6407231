// One step of a chain, for every method and back end:
//   begin_step, then the minibatch's sums, then finish_step.
#pragma once

#include "freemessage/detail/methods/all.hpp"
#include "freemessage/detail/schedule.hpp"

namespace freemessage::detail {

template <class Chain>
FM_DEVICE void clear_gradient(Chain& k) {
  k.team.each([&](int i) { k.gradient[i] = -0.0; });
}

template <class Chain>
FM_DEVICE void begin_step(Chain& k, u64 step) {
  schedule_step(k.shape, k.state.settings, k.state.now, step);
  clear_gradient(k);
}

/// Adds up the minibatch in the order that defines a chain's bits.
template <class Method, class Chain, class Real = typename Chain::Real>
FM_DEVICE Sums<Real> sum_minibatch(Chain& k, u64 step) {
  Sums<Real> sums;
  for (int b = 0; b < k.shape.batch; ++b) {
    k.oracle.draw_samples(step, b);
    auto base = Method::base(k);  // g++ would keep a const one in memory
    for (int j = 0; j < k.shape.directions; ++j)
      sums.add(Method::term(k, base, step, b * k.shape.directions + j));
  }
  return sums;
}

template <class Chain, class Real>
FM_DEVICE void update_trackers(Chain& k, const Sums<Real>& sums, typename Real::Scalar per_item,
                               u64 step) {
  const auto& settings = k.state.settings;
  auto& now = k.state.now;
  const Real surprise = sums.cost * per_item - now.y;
  now.y = min(settings.y_upper, max(settings.y_lower, fma(now.beta, surprise, now.y)));
  if (k.shape.method == Method::adaptive || is_learning(k.shape, step))
    now.m = fma(now.gamma, sums.weight * per_item - now.m, now.m);
  if (k.shape.power == Power::one) return;
  Real floor = settings.z_lower;
  if (k.shape.floating_floor)
    floor = fma(Real(kFloorShare), k.profile().power(abs(surprise)), Real(1e-30));
  now.z = min(settings.z_upper, max(floor, fma(now.gamma, sums.power * per_item - now.z, now.z)));
}

/// Notes the step and the reason in lanes that have just met a non-finite value, and makes their x
/// NaN so that nothing mistakes it for a result.
template <class Chain, class Real>
FM_DEVICE void record_fault(Chain& k, const typename Real::Truth& fresh, const Sums<Real>& sums,
                            u64 step) {
  auto& now = k.state.now;
  const auto code = [](Fault fault) { return Real(static_cast<int>(fault)); };
  const Real reason =
      select(sums.at_iterate * 0 != 0, code(Fault::cost),
             select(sums.at_probe * 0 != 0, code(Fault::probe), code(Fault::diverged)));
  now.fault = select(fresh, reason, now.fault);
  now.fault_step_high = select(fresh, Real(step >> kFaultBits), now.fault_step_high);
  now.fault_step_low = select(fresh, Real(step % (1U << kFaultBits)), now.fault_step_low);
  k.team.each([&](int i) { k.state.x[i] = select(fresh, not_a_number<Real>(), k.state.x[i]); });
}

/// Iterates gather in `carry`, which empties into `sum` every 256 steps and keeps what that
/// addition rounded off. So f32 does not stall, at one addition a step.
template <class Chain>
FM_DEVICE void accumulate_average(Chain& k, u64 step) {
  if (step < k.shape.steps / 2) return;
  auto& state = k.state;
  k.team.each([&](int i) { state.carry[i] += state.x[i]; });
  if (step % 256 != 255) return;
  k.team.each([&](int i) {
    const auto total = state.sum[i] + state.carry[i];
    state.carry[i] -= total - state.sum[i];
    state.sum[i] = total;
  });
}

template <class Chain, class Real>
FM_DEVICE void finish_step(Chain& k, const Sums<Real>& sums, u64 step) {
  using T = typename Real::Scalar;
  const Shape& shape = k.shape;
  auto& state = k.state;
  auto& now = state.now;
  const int items = shape.batch * shape.directions;
  const T per_item = T{1} / static_cast<T>(items);
  k.team.sync();

  const bool adaptive = shape.method == Method::adaptive;
  if (adaptive && shape.phase == Phase::proximal) {
    const Real pull = state.settings.pull * items;
    k.team.each(
        [&](int i) { k.gradient[i] = fma(pull, state.x[i] - state.origin[i], k.gradient[i]); });
  }
  if (is_learning(shape, step)) {
    if (shape.method == Method::free_message) learn_unit(shape, state.settings, now, sums, step);
    // Scaling the axes apart would move the fixed points of a projection that couples them.
    learn_step_size(k, step,
                    adaptive && (shape.domain == Domain::free || shape.domain == Domain::box));
  }

  const Real rate = -now.alpha * per_item;
  k.team.each([&](int i) { k.gradient[i] = fma(rate, k.gradient[i], state.x[i]); });
  const Real escaped = k.team.template sum<Real>(
      [&](int i, const Real& total) { return fma(k.gradient[i], state.settings.escape, total); });
  k.project(k.gradient);
  k.team.each([&](int i) { state.x[i] = k.gradient[i]; });
  update_trackers(k, sums, per_item, step);
  if (shape.schedule == Schedule::automatic && step + 1 == shape.pilot && shape.pilot < shape.steps)
    end_pilot(shape, state.settings, now);

  // Zero times a finite number is zero; times anything else it is NaN.
  const auto fresh =
      (sums.at_iterate + sums.at_probe + sums.power + escaped) * 0 != 0 && now.fault == 0;
  if (any(fresh)) [[unlikely]]
    record_fault(k, fresh, sums, step);
  accumulate_average(k, step);
  k.team.sync();
}

template <class Method, class Chain>
FM_DEVICE void take_step(Chain& k, u64 step) {
  begin_step(k, step);
  finish_step(k, sum_minibatch<Method>(k, step), step);
}

}  // namespace freemessage::detail

// How a chain fails: it notes the step and the reason, and changes no other chain.
#pragma once

#include "freemessage/detail/sums.hpp"

namespace freemessage::detail {

/// Stored in results, so the numbers never change.
enum class Fault : int { none, cost, probe, diverged, score };

/// A step's number, or a count, is kept in two halves of this many bits, which f32 holds exactly.
constexpr int kFaultBits = 20;

template <class Real>
struct FaultState {
  Real reason, step_high, step_low;
  Real missing_high, missing_low;  // evaluations that gave no finite cost, if the chain goes on

  FM_DEVICE void count_if(const auto& missing) {
    if (!any(missing)) return;
    missing_low += select(missing, Real(1), Real(0));
    const auto carries = missing_low == 1 << kFaultBits;
    missing_high += select(carries, Real(1), Real(0));
    missing_low = select(carries, Real(0), missing_low);
  }

  FM_DEVICE void fields(const Shape& shape, auto field) {
    field("reason", reason);
    field("step_high", step_high);
    field("step_low", step_low);
    if (shape.on_nan == OnNan::stop) return;
    field("missing_high", missing_high);
    field("missing_low", missing_low);
  }
};

template <class Real>
FM_DEVICE typename Real::Truth is_finite(const Real& value) {
  return value * 0 == 0;  // zero times an infinity or a NaN is NaN
}

/// Fails the lanes that have just met a value that is not finite. Their x becomes NaN, so that
/// nothing mistakes it for a result. `escaped` is infinite once x has run away.
template <class Chain, class Real>
FM_DEVICE void check_for_faults(Chain& chain, const Sums<Real>& sums, const Real& escaped,
                                u64 step) {
  FaultState<Real>& fault = chain.state.fault;
  const auto fresh =
      !is_finite(sums.at_iterate + sums.at_probe + sums.tail + escaped) && fault.reason == 0;
  if (!any(fresh)) [[likely]]
    return;
  const auto code = [](Fault reason) { return Real(static_cast<int>(reason)); };
  const Real reason =
      select(is_finite(sums.at_iterate),
             select(is_finite(sums.at_probe), code(Fault::diverged), code(Fault::probe)),
             code(chain.shape.antithetic ? Fault::probe : Fault::cost));
  fault.reason = select(fresh, reason, fault.reason);
  fault.step_high = select(fresh, Real(step >> kFaultBits), fault.step_high);
  fault.step_low = select(fresh, Real(step % (1U << kFaultBits)), fault.step_low);
  auto& x = chain.state.x;
  chain.team.each([&](int i) { x[i] = select(fresh, not_a_number<Real>(), x[i]); });
}

}  // namespace freemessage::detail

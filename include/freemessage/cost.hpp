// Everything that a cost file needs. docs/costs.md is the manual.
//
//   template <class Real>
//   struct Cost {
//     static constexpr int dimension = 1;
//     Real price = 5;
//     FM_PARAMETERS(price)
//     FM_DEVICE Real operator()(const auto& x, auto& noise) const {
//       return x[0] - price * fm::min(x[0], noise.lognormal(3, 0.5));
//     }
//   };
#pragma once

#include "freemessage/detail/base.hpp"
#include "freemessage/math.hpp"

/// Names the members that a study may set and sweep as `problem.parameters.NAME`, or for an update
/// as `solver.parameters.NAME`.
#define FM_PARAMETERS(...)                                                   \
  FM_DEVICE static const char* fm_parameter_names() { return #__VA_ARGS__; } \
  template <class Visitor>                                                   \
  FM_DEVICE void fm_parameters(Visitor visitor) {                            \
    visitor(__VA_ARGS__);                                                    \
  }

/// Names what the cost returns after the cost itself, with `fm::outputs`, for a [[constraint]].
#define FM_OUTPUTS(...) \
  FM_DEVICE static constexpr const char* fm_output_names() { return #__VA_ARGS__; }

namespace freemessage {
namespace detail {

/// Calls `f(member)` for each parameter of a cost or an update.
template <class Owner, class Function>
FM_DEVICE void each_parameter(Owner& owner, Function f) {
  if constexpr (requires { Owner::fm_parameter_names(); }) {
    owner.fm_parameters([&](auto&... members) { (f(members), ...); });
  }
}

template <class Real, int N>
struct Outputs {
  Real cost;
  Array<Real, N> further;
};

template <class Value>
FM_DEVICE auto as_output(const Value& value) {
  if constexpr (Plain<Value>)
    return static_cast<double>(value);
  else if constexpr (Number<Value>)
    return value;
  else
    return select(value, 1.0, 0.0);
}

}  // namespace detail

/// A cost with the outputs that FM_OUTPUTS names, in that order. A comparison counts as 1 or 0.
template <class Cost, class... Further>
FM_DEVICE auto outputs(const Cost& cost, const Further&... further) {
  using Real = decltype((detail::as_output(cost) + ... + detail::as_output(further)));
  return detail::Outputs<Real, sizeof...(Further)>{Real(detail::as_output(cost)),
                                                   {{Real(detail::as_output(further))...}}};
}

}  // namespace freemessage

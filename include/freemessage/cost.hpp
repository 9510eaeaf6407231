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

/// Names the members that a study may set and sweep as `problem.parameters.NAME`.
#define FM_PARAMETERS(...)                                                   \
  FM_DEVICE static const char* fm_parameter_names() { return #__VA_ARGS__; } \
  template <class Visitor>                                                   \
  FM_DEVICE void fm_parameters(Visitor visitor) {                            \
    visitor(__VA_ARGS__);                                                    \
  }

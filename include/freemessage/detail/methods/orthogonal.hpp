// Directions that are orthogonal, and each still Gaussian, as in Choromanski and others (2018).
//
// Gram and Schmidt's method takes from a Gaussian vector its parts along the earlier ones. What is
// left points in a uniform direction, and gets back the length that was drawn, which is independent
// of that. Only d can be orthogonal, so each block of d begins anew.
#pragma once

#include "freemessage/detail/guarded.hpp"
#include "freemessage/detail/shape.hpp"

namespace freemessage::detail {

/// `basis` has a record of `stride` numbers for each of a block's directions. This makes the d
/// numbers at `offset` of record `last` orthogonal to those of the records before it.
template <class Real>
FM_DEVICE void orthogonalise(const auto& team, auto& basis, int stride, int offset, int last) {
  const auto dot = [&](int a, int b) {
    return team.template sum<Real>(
        [&](int i, const Real& total) { return fma(basis[a + i], basis[b + i], total); });
  };
  const int own = last * stride + offset;
  const Real drawn = dot(own, own);
  for (int other = offset; other < own; other += stride) {
    const Real along = ratio(dot(own, other), dot(other, other));
    team.each([&](int i) { basis[own + i] = fma(-along, basis[other + i], basis[own + i]); });
  }
  const Real factor = sqrt(ratio(drawn, dot(own, own)));
  team.each([&](int i) { basis[own + i] *= factor; });
}

}  // namespace freemessage::detail

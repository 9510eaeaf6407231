// The methods of fused chains, which step along a quasigradient. (Any other method is a search: see
// src/search/search.hpp.) A method says which points a step evaluates, and what follows from their
// costs. Besides what parts.hpp asks, it has the members below. It derives from Descent, which
// supplies all but `evaluations` and `term`.
//
//   kUsesGradient       whether it asks the cost for gradients
//   kAnyRisk            whether it serves every risk, or the semideviation alone
//   kFillsLanes         whether `term` is blind to `slot` or takes Slots, so that lanes can share
//                       a minibatch
//   kHasUnit, kAlwaysLearns, kTracksRisk   what the automatic schedule asks: see descent.hpp
//   kSamples            independent samples in each item of the minibatch: 1 or 2
//   normals(shape)      standard normals in each item's directions
//   evaluations(shape)  of the cost in one step; a gradient counts as one
//
//   begin(chain, step)              readies the step
//   base(chain, step)               evaluates what the items of one sample share, as a Base<Real>
//   term(chain, base, step, slot)   evaluates one item into chain.gradient, and returns its Sums
//   update(chain, sums, step)       changes the state, and returns as Chain::move_to does
//   answer(chain, out)              the chain's solution so far
//
// For a cost outside the engine, `begin`, `base` and `term` run twice: once to list the points, and
// once with their costs. So only `update` may change what outlives the step, and no point may
// depend on a cost of the same step.
#pragma once

#include "freemessage/detail/methods/adaptive.hpp"
#include "freemessage/detail/methods/free_message.hpp"
#include "freemessage/detail/methods/message.hpp"
#include "freemessage/detail/methods/sgd.hpp"

namespace freemessage::detail {

using AllMethods = PartsOf<Method>;

/// What a back end or a planner needs to know of a shape's method.
struct MethodFacts {
  bool uses_gradient, any_risk, fills_lanes, has_unit, always_learns;
  int samples, normals;
  u64 evaluations;
};

template <class Methods = AllMethods>
FM_DEVICE constexpr MethodFacts method_facts(const Shape& shape) {
  return with_part(Methods{}, shape.method, [&](auto method) -> MethodFacts {
    return {
        method.kUsesGradient,  method.kAnyRisk,          method.kFillsLanes && !shape.orthogonal,
        method.kHasUnit,       method.kAlwaysLearns,     method.kSamples,
        method.normals(shape), method.evaluations(shape)};
  });
}

}  // namespace freemessage::detail

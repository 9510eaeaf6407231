// The methods. A method says which points a step evaluates, and what follows from their costs.
// Besides what parts.hpp asks, it has the members below. Most methods step along a quasigradient;
// they derive from Descent, which supplies all but `evaluations` and `term`.
//
//   kDescends           whether it has a schedule, a minibatch, Rates and an Average. On a GPU, any
//                       other method gets a thread for each chain, with its vectors in memory.
//   kUsesGradient       whether it asks the cost for gradients
//   kAnyRisk            whether it serves every risk, or the semideviation alone
//   kFillsLanes         whether `term` is blind to `slot` or takes Slots, so that lanes can share
//                       a minibatch
//   kHasUnit, kAlwaysLearns, kTracksRisk   what the automatic schedule asks: see descent.hpp
//   kSamples            independent samples in each item of the minibatch: 1 or 2
//   normals(shape)      standard normals in each item's directions
//   scratch(shape)      the length of chain.gradient
//   evaluations(shape)  of the cost in one step; a gradient counts as one
//
//   begin(chain, step)              readies the step
//   base(chain, step)               evaluates what the items of one sample share, as a Base<Real>
//   term(chain, base, step, slot)   evaluates one item into chain.gradient, and returns its Sums
//   update(chain, sums, step)       changes the state, and returns as Chain::move_to does
//   answer(chain, out)              the chain's solution so far
//
// A method whose step evaluates all its points on one sample may set kListsPoints, so that lanes
// can share them. It then gives what `base` and `term` do in pieces:
//
//   place(chain, step, k)    puts the k-th point in chain.probe
//   has_new_points(chain)    false only if they are those of the step before
//   keeps_points(shape)      whether they are worth keeping, if the oracle has `kept_points`
//   evaluate(chain, x, k)    takes the cost of that point, which x holds
//   sums_of(chain, slot)     what `term` returns, once all points have their costs
//
// For a cost outside the engine, `begin`, `base` and `term` run twice: once to list the points, and
// once with their costs. So only `update` may change what outlives the step, and no point may
// depend on a cost of the same step.
#pragma once

#include "freemessage/detail/methods/adaptive.hpp"
#include "freemessage/detail/methods/auto.hpp"
#include "freemessage/detail/methods/free_message.hpp"
#include "freemessage/detail/methods/message.hpp"
#include "freemessage/detail/methods/sgd.hpp"

namespace freemessage::detail {

using AllMethods = PartsOf<Method>;

template <class Rule>
concept ListsPoints = Rule::kListsPoints;

template <bool kDescends, class... Kept>
FM_DEVICE constexpr auto sift_methods(List<> /*rest*/, Kept... /*kept*/) {
  return List<Kept...>{};
}
template <bool kDescends, class First, class... Rest, class... Kept>
FM_DEVICE constexpr auto sift_methods(List<First, Rest...> /*rest*/, Kept... kept) {
  if constexpr (First::kDescends == kDescends)
    return sift_methods<kDescends>(List<Rest...>{}, kept..., First{});
  else
    return sift_methods<kDescends>(List<Rest...>{}, kept...);
}

/// The methods that descend, or the others.
template <bool kDescends>
using MethodsThat = decltype(sift_methods<kDescends>(AllMethods{}));

/// Room for the points of a step, as [point][coordinate]. It is filled in `first_step`.
template <class Real>
struct KeptPoints {
  Real* numbers;
  u64 first_step;
};

/// How many numbers that room must have.
FM_DEVICE constexpr i64 kept_points_size(const Shape& shape) {
  return with_part(AllMethods{}, shape.method, [&]<class Rule>(Rule) -> i64 {
    if constexpr (ListsPoints<Rule>) {
      if (Rule::keeps_points(shape)) return Rule::evaluations(shape) * shape.dimension;
    }
    return 0;
  });
}

/// What a back end or a planner needs to know of a shape's method.
struct MethodFacts {
  bool descends, uses_gradient, any_risk, fills_lanes, lists_points, has_unit, always_learns;
  int samples, normals, scratch;
  u64 evaluations;
};

template <class Methods = AllMethods>
FM_DEVICE constexpr MethodFacts method_facts(const Shape& shape) {
  return with_part(Methods{}, shape.method, [&](auto method) -> MethodFacts {
    return {method.kDescends,
            method.kUsesGradient,
            method.kAnyRisk,
            method.kFillsLanes,
            ListsPoints<decltype(method)>,
            method.kHasUnit,
            method.kAlwaysLearns,
            method.kSamples,
            method.normals(shape),
            method.scratch(shape),
            method.evaluations(shape)};
  });
}

}  // namespace freemessage::detail

// An update's rule, in the form that users write too: see docs/quasigradient.md.
//
//   template <class Real>
//   struct Update {
//     static constexpr int states = 1;  // vectors like x, which start at 0
//     Real memory = 0.9;
//     FM_PARAMETERS(memory)
//     FM_DEVICE void operator()(auto& step) const {
//       step.each([&](int i) {
//         step.state(0)[i] = memory * step.state(0)[i] + step.g[i];
//         step.x[i] -= step.alpha * step.state(0)[i];
//       });
//     }
//   };
#pragma once

#include "freemessage/cost.hpp"
#include "freemessage/detail/shape.hpp"
#include "freemessage/detail/team.hpp"

namespace freemessage::detail {

constexpr int kMostUpdateParameters = 8, kMostUpdateStates = 4;

struct UpdateFacts {
  const char* parameter_names;  // separated by commas
  double defaults[kMostUpdateParameters];
  int states;
  int dimension;  // 0 for any
};

template <class Vector>
struct UpdateMemory {
  Array<Vector, kMostUpdateStates> vectors;

  FM_DEVICE void fields(const Shape& shape, auto field) {
    if (shape.update_states > 0) field("first", vectors[0], shape.dimension);
    if (shape.update_states > 1) field("second", vectors[1], shape.dimension);
    if (shape.update_states > 2) field("third", vectors[2], shape.dimension);
    if (shape.update_states > 3) field("fourth", vectors[3], shape.dimension);
  }
};

/// What a rule works on. It changes x, which is then projected, and may use g as scratch.
template <class R, class Team, class Vector, class Scratch>
struct UpdateStep {
  using Real = R;
  Vector& x;
  Scratch& g;  // the mean of G over the minibatch
  Real alpha;
  Real n;  // the step's number, from 1
  bool is_first;
  Team team;
  UpdateMemory<Vector>& memory;
  const Array<Real, kMostUpdateParameters>& parameters;

  FM_DEVICE int size() const { return team.size(); }
  FM_DEVICE Vector& state(int k) const { return memory.vectors[k]; }
  FM_DEVICE void each(auto f) const { team.each(f); }

  /// The same step in the hands of another team.
  template <class Other>
  FM_DEVICE UpdateStep<R, Other, Vector, Scratch> by(const Other& other) const {
    return {x, g, alpha, n, is_first, other, memory, parameters};
  }
};

template <template <class> class Rule, class Step>
FM_DEVICE void follow_rule(Step& step) {
  using Real = typename Step::Real;
  Rule<Real> rule;
  int k = 0;
  each_parameter(rule, [&](Real& member) { member = step.parameters[k++]; });
  if constexpr (requires { rule.start(step); }) {
    if (step.is_first) rule.start(step);
  }
  rule(step);
}

template <template <class> class Rule>
UpdateFacts update_facts() {
  using Prototype = Rule<Lanes<double, 1>>;
  static_assert(sizeof(Prototype) <= kMostUpdateParameters * sizeof(double),
                "an update has at most 8 members");
  UpdateFacts facts{"", {}, 0, 0};
  if constexpr (requires { Prototype::fm_parameter_names(); })
    facts.parameter_names = Prototype::fm_parameter_names();
  if constexpr (requires { Prototype::states; }) {
    static_assert(Prototype::states <= kMostUpdateStates, "an update has at most 4 states");
    facts.states = Prototype::states;
  }
  if constexpr (requires { Prototype::dimension; }) facts.dimension = Prototype::dimension;
  Prototype rule;
  int k = 0;
  each_parameter(rule, [&](const auto& member) { facts.defaults[k++] = member.lane(0); });
  return facts;
}

/// Calls `follow(step)`, and leaves the point that it proposes in chain.gradient.
template <class Chain, class Real>
FM_DEVICE void propose_by(Chain& chain, u64 number, const Real& alpha, auto follow) {
  chain.shared([&] {
    chain.team.each([&](int i) { chain.gradient[i] *= chain.per_item(); });
    UpdateStep<Real, decltype(chain.team), decltype(chain.state.x), typename Chain::ScratchVector>
        step{chain.state.x,
             chain.gradient,
             alpha,
             Real(number + 1),
             number == 0,
             chain.team,
             chain.state.memory,
             chain.settings.update_parameters};
    follow(step);
    chain.team.each([&](int i) { chain.gradient[i] = chain.state.x[i]; });
  });
}

}  // namespace freemessage::detail

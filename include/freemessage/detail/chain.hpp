// One chain (or one SIMD register of chains) as the step sees it.
#pragma once

#include "freemessage/detail/domains/ball.hpp"
#include "freemessage/detail/domains/box.hpp"
#include "freemessage/detail/domains/simplex.hpp"
#include "freemessage/detail/profile.hpp"

namespace freemessage::detail {

template <class Real, class Team, class Vector, class T>
FM_DEVICE void project(Domain domain, const Team& team, Vector& v, const T* lower, const T* upper,
                       const Real& radius) {
  if (domain == Domain::box)
    project_on_box<Real>(team, v, lower, upper);
  else if (domain == Domain::ball)
    project_on_ball(team, v, lower, radius);
  else if (domain == Domain::simplex)
    project_on_simplex(team, v, radius);
}

/// A chain's state. Back ends choose the Vector: registers, L1 or strided global memory.
template <class Real, class Vector>
struct State {
  Settings<Real> settings;
  Scalars<Real> now;
  Vector x;
  Vector sum, carry;  // of the iterates to be averaged
  Vector origin;      // where the chain started
  Vector squares;     // the adaptive method's running mean of G[i]^2
};

/// Calls `f(part, vector)` for each vector that chains of this shape use.
template <class AnyState, class Function>
FM_DEVICE void each_part(const Shape& shape, AnyState& state, Function f) {
  f(Part::x, state.x);
  f(Part::sum, state.sum);
  f(Part::carry, state.carry);
  if (shape.schedule == Schedule::automatic) f(Part::origin, state.origin);
  if (shape.method == Method::adaptive) f(Part::squares, state.squares);
}

FM_DEVICE bool is_learning(const Shape& shape, u64 step) {
  return shape.schedule == Schedule::automatic && step < shape.pilot;
}

/// What a minibatch adds up besides the quasigradient.
template <class Real>
struct Sums {
  Real cost = -0.0;          // the target of y
  Real power = -0.0;         // the target of z
  Real weight = -0.0;        // the target of m
  Real slope_square = -0.0;  // of the cost's slope along the direction
  Real step_square = -0.0;   // of Free-MESSAGE^p's own G, during its pilot
  Real at_iterate = -0.0;    // costs at x, and at probes: a non-finite one shows here
  Real at_probe = -0.0;

  FM_DEVICE void add(const Sums& other) {
    cost += other.cost;
    power += other.power;
    weight += other.weight;
    slope_square += other.slope_square;
    step_square += other.step_square;
    at_iterate += other.at_iterate;
    at_probe += other.at_probe;
  }
};

/// Everything that a step works with. The Oracle draws and evaluates:
///   draw_samples(step, b)       makes W1 (side 0) and W2 (side 1) the current samples
///   directions(step, slot)      2d + 1 standard normals
///   value(point, side)          F(point, W)
///   gradient(point, side, out)  the same, with its gradient in `out`
template <class R, class Team, class Oracle, class AnyState, class Scratch>
struct Chain {
  using Real = R;
  using T = typename R::Scalar;
  const Shape& shape;
  const T* lower;
  const T* upper;
  Team team;
  Oracle& oracle;
  AnyState& state;
  Scratch& gradient;  // G, summed over the minibatch
  Scratch& probe;

  FM_DEVICE Profile<R> profile() const { return {shape, state.settings}; }

  template <class Vector>
  FM_DEVICE void project(Vector& v) const {
    detail::project(shape.domain, team, v, lower, upper, state.settings.radius);
  }

  /// F(x + mu u, W), where `u(i)` is coordinate i of the direction.
  template <class Direction>
  FM_DEVICE R value_along(Direction u, int side) {
    team.sync();
    team.each([&](int i) { probe[i] = fma(state.now.mu, u(i), state.x[i]); });
    if (shape.probes_inside) project(probe);
    team.sync();
    return oracle.value(probe, side);
  }
};

}  // namespace freemessage::detail

// One chain (or one SIMD register of chains) as its parts see it.
#pragma once

#include "freemessage/detail/state.hpp"

namespace freemessage::detail {

/// By reference: copying a closure that was just written stalls the processor's store buffer.
template <class Function>
FM_OUT_OF_LINE auto call_out_of_line(const Function& f) {
  return f();
}

/// Everything that a step works with. `Parts` is AnyParts or a narrower choice. The Team shares out
/// the coordinates (team.hpp). The Oracle draws and evaluates:
///   draw_samples(step, b)       makes W1 (side 0) and W2 (side 1) the current samples
///   directions(step, slot)      as many standard normals as the method asks for
///   value(point, side)          F(point, W)
///   gradient(point, side, out)  the same, with its gradient in `out`
///   output(k)                   the k-th further output of the last `value`
template <class Parts, class R, class Team, class Oracle, class Vector, class Scratch = Vector>
struct Chain {
  using Real = R;
  using AllParts = Parts;
  using ScratchVector = Scratch;
  using T = typename R::Scalar;
  static constexpr int kMostRows = Parts::kMostRows;
  const Shape& shape;
  const T* geometry;
  Team team;
  Oracle& oracle;
  const Settings<R>& settings;
  State<R, Vector>& state;
  Scratch& gradient;  // what the minibatch gathers for the method: usually the sum of G
  Scratch& probe;

  // Each returns `f(part)` for the chain's own part of that kind.
  FM_DEVICE decltype(auto) with_risk(auto f) const {
    return with_part(typename Parts::Risks{}, shape.risk, f);
  }
  FM_DEVICE decltype(auto) with_method(auto f) const {
    return with_part(typename Parts::Methods{}, shape.method, f);
  }
  FM_DEVICE decltype(auto) with_update(auto f) const {
    return with_part(typename Parts::Updates{}, shape.update, f);
  }
  FM_DEVICE decltype(auto) with_schedule(auto f) const {
    return with_part(typename Parts::Schedules{}, shape.schedule, f);
  }
  FM_DEVICE decltype(auto) with_domain(auto f) const {
    return with_part(typename Parts::Domains{}, shape.domain, f);
  }

  /// Runs a long piece of code that several methods use. Where speed does not hang on it, it stays
  /// a function of its own, and is compiled once.
  FM_DEVICE void shared(const auto& piece) const {
    if constexpr (Parts::kInlined)
      piece();
    else
      call_out_of_line(piece);
  }

  FM_DEVICE bool is_steadied() const { return Parts::kSteadies && shape.steadied; }

  FM_DEVICE T per_item() const { return T{1} / static_cast<T>(shape.items()); }

  FM_DEVICE void clear_gradient() {
    team.each([&](int i) { gradient[i] = -0.0; });
  }

  template <class Point>
  FM_DEVICE void project(Point& point) const {
    shared([&] { with_domain([&](auto domain) { domain.project(*this, point); }); });
  }

  /// Makes the projection of `next` the iterate. Returns a number that is not finite if `next` is
  /// not, or has run away.
  FM_DEVICE R move_to(Scratch& next) {
    const R escaped = team.template sum<R>(
        [&](int i, const R& total) { return fma(next[i], settings.escape, total); });
    project(next);
    team.each([&](int i) { state.x[i] = next[i]; });
    return escaped;
  }

  /// F(point, W). Methods evaluate through these two, which count the costs that are missing,
  /// and negate those that are to be maximised.
  template <class Point>
  FM_DEVICE R value(const Point& point, int side) {
    return counted(oracle.value(point, side));
  }
  FM_DEVICE R value_and_gradient(int side, Scratch& out) {
    const R cost = counted(oracle.gradient(state.x, side, out));
    if (shape.maximize) team.each([&](int i) { out[i] = -out[i]; });
    if (shape.on_nan != OnNan::stop)
      team.each([&](int i) { out[i] = select(is_finite(cost), out[i], R(0)); });
    return cost;
  }
  FM_DEVICE R counted(const R& cost) {
    if (shape.on_nan != OnNan::stop) state.fault.count_if(!is_finite(cost));
    return shape.maximize ? -cost : cost;
  }

  /// The factor, or 0 if it is not finite and the chain is to go on regardless.
  FM_DEVICE R unless_missing(const R& factor) const {
    return shape.on_nan == OnNan::stop ? factor : select(is_finite(factor), factor, R(0));
  }

  /// F(x + mu u, W), where `u(i)` is coordinate i of the direction.
  template <class Direction>
  FM_DEVICE R value_along(Direction u, int side) {
    const R mu = state.rates.mu;
    if (is_steadied())
      team.each([&](int i) { probe[i] = fma(mu * state.steadying.scale[i], u(i), state.x[i]); });
    else
      team.each([&](int i) { probe[i] = fma(mu, u(i), state.x[i]); });
    if (shape.probes_inside) project(probe);
    return value(probe, side);
  }
};

/// Readies a chain whose x is its starting point, and whose other fields are 0.
template <class Chain>
FM_DEVICE void start_chain(Chain& chain) {
  chain.with_risk([&](auto risk) { risk.start(chain); });
  chain.with_domain([&](auto domain) { domain.start(chain); });
  chain.with_method([&](auto method) { method.start(chain); });
  chain.with_schedule([&](auto schedule) { schedule.start(chain); });
}

}  // namespace freemessage::detail

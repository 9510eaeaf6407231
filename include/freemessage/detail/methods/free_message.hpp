// Free-MESSAGE^p: Algorithm 1 of Kalogerias and Powell, arXiv:1912.09484. Lines 2 to 8 stand below
// in order, and then the calls that run them. Every right-hand side reads the old x, y and z.
//
// These go beyond the paper, and none shows with its settings:
// - A minibatch repeats lines 2, 4, 6 and 7, and lines 3, 5 and 8 take their means.
// - `unit` is the cost's unit s, which is 1 in the paper. Any other s gives the paper's step on the
//   cost F/s, with the profile R(s t)/s and the step size s alpha.
// - `antithetic` puts the mirrored probes, x - mu U, in the place of line 6's x. Each difference is
//   then central, and the mean of G stays the same.
// - `orthogonal` makes one sample's U1 orthogonal among themselves, and its U2 too.
#pragma once

#include "freemessage/detail/descent.hpp"
#include "freemessage/detail/methods/orthogonal.hpp"
#include "freemessage/detail/risks/semideviation.hpp"

namespace freemessage::detail {

struct FreeMessage : Descent {
  static constexpr Method kId{0};
  static constexpr char kNames[] = "free-message";
  static constexpr int kSamples = 2;
  static constexpr bool kFillsLanes = true, kHasUnit = true;
  static constexpr int kW1 = 0, kW2 = 1;

  template <class Real, class Vector>
  struct State {
    Vector basis;  // the orthogonal directions of the present sample, each as in Directions

    FM_DEVICE void fields(const Shape& shape, auto field) {
      if (shape.orthogonal)
        field("basis", basis, native::min<int>(shape.directions, shape.dimension) * normals(shape));
    }
  };

  /// The standard normals U1, U2 (vectors) and U (a scalar), one after another.
  template <class Normals>
  struct Directions {
    Normals normals;  // a pointer, or a reference to the oracle's own array
    int d;
    FM_DEVICE auto u1(int i) const { return normals[i]; }
    FM_DEVICE auto u2(int i) const { return normals[d + i]; }
    FM_DEVICE auto u() const { return normals[2 * d]; }
  };

  /// Line 2: f1 = F(x + mu U1, W1).
  FM_DEVICE static auto first_probe(auto& chain, const auto& directions) {
    return chain.value_along([&](int i) { return directions.u1(i); }, kW1);
  }

  /// Line 3: y <- Proj_Y((1 - beta) y + beta f1).
  template <class Real>
  FM_DEVICE static Real next_y(const auto& chain, const Real& f1) {
    const Real y = own<Semideviation>(chain.state).y;
    return Semideviation::onto_y(chain, fma(chain.state.rates.beta, f1 - y, y));
  }

  /// Line 4: f2 = F(x + mu U2, W2).
  FM_DEVICE static auto second_probe(auto& chain, const auto& directions) {
    return chain.value_along([&](int i) { return directions.u2(i); }, kW2);
  }

  /// Line 5: g = R(f2 - mu U - y)^p ...
  template <class Real>
  FM_DEVICE static Real smoothed_power(const auto& chain, const Real& f2, const Real& u) {
    const auto& rates = chain.state.rates;
    const auto r = Semideviation::profile(chain);
    return r.power(r.at(fma(-rates.mu * rates.unit, u, f2) - own<Semideviation>(chain.state).y));
  }

  /// ... and z <- Proj_Z((1 - gamma) z + gamma g). With p = 1, z stays at 1.
  template <class Real>
  FM_DEVICE static Real next_z(const auto& chain, const Real& g, const Real& f1) {
    const auto& now = own<Semideviation>(chain.state);
    if (chain.shape.power == Power::one) return now.z;
    return Semideviation::onto_z(chain, fma(chain.state.rates.gamma, g - now.z, now.z), f1 - now.y);
  }

  /// Line 6: F(x, W1) and F(x, W2), with what line 7 makes of them alone.
  template <class Real>
  struct Base {
    Real f1, f2;
    Real g;       // R(F(x, W2) - y)^p
    Real factor;  // (c/p) z^((1-p)/p)
  };
  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static Base<Real> base_at_iterate(Chain& chain) {
    const auto r = Semideviation::profile(chain);
    const Real f1 = chain.value(chain.state.x, kW1);
    const Real f2 = chain.value(chain.state.x, kW2);
    const Real g = r.power(r.at(f2 - own<Semideviation>(chain.state).y));
    return {f1, f2, g, factor(chain, g)};
  }
  template <class Real>
  FM_DEVICE static Real factor(const auto& chain, const Real& g) {
    const auto r = Semideviation::profile(chain);
    return r.root_slope(own<Semideviation>(chain.settings).c,
                        r.guarded(own<Semideviation>(chain.state).z, g));
  }

  /// With `antithetic`, each item has a base of its own at the mirrored probes.
  template <class Chain, class Real>
  FM_DEVICE static Base<Real> base_of_item(Chain& chain, const Base<Real>& shared,
                                           const auto& directions) {
    if (!chain.shape.antithetic) return shared;
    Base<Real> own;
    chain.shared([&] {
      own.f1 = chain.value_along([&](int i) { return -directions.u1(i); }, kW1);
      own.f2 = chain.value_along([&](int i) { return -directions.u2(i); }, kW2);
      own.g = smoothed_power(chain, own.f2, Real(-directions.u()));
      own.factor = factor(chain, own.g);
    });
    return own;
  }
  /// One over the distance from the base to the probe, in directions.
  FM_DEVICE static auto inverse_span(const auto& chain) {
    const auto inverse_mu = chain.state.rates.inverse_mu;
    return chain.shape.antithetic ? 0.5 * inverse_mu : inverse_mu;
  }

  /// Line 7: the differences Delta1 and Delta2, and c Delta = factor (U2 + Delta1 U1 U) Delta2.
  /// They make G = Delta1 U1 + c Delta, which is collected here by direction.
  template <class Real>
  struct Quasigradient {
    Real along_u1, along_u2;
  };
  template <class Real>
  FM_DEVICE static Quasigradient<Real> quasigradient(const auto& chain, const Base<Real>& base,
                                                     const Real& f1, const Real& g, const Real& u) {
    const auto& rates = chain.state.rates;
    const Real delta1 = (f1 - base.f1) * inverse_span(chain);
    const Real delta2 = (g - base.g) * inverse_span(chain);
    const Real along_u2 = base.factor * delta2;
    return {fma(along_u2, delta1 * (u * rates.inverse_unit), delta1), along_u2};
  }

  /// Line 8: x <- Proj_X(x - alpha G).
  FM_DEVICE static auto next_x(auto& chain, u64 step) { return descend(chain, step); }

  // The step: `base` runs line 6, `term` the other lines that evaluate, and `update` the rest.

  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static Base<Real> base(Chain& chain, u64 /*step*/) {
    return chain.shape.antithetic ? Base<Real>{} : base_at_iterate(chain);
  }

  template <class Chain, class Real>
  FM_DEVICE static Sums<Real> term(Chain& chain, const Base<Real>& shared, u64 step, int slot) {
    const auto directions = draw_directions(chain, step, slot);
    const Base<Real> base = base_of_item(chain, shared, directions);
    const Real f1 = first_probe(chain, directions);
    const Real f2 = second_probe(chain, directions);
    const Real g = smoothed_power(chain, f2, directions.u());
    add_to_gradient(chain, quasigradient(chain, base, f1, g, directions.u()), directions);
    return {.cost = f1, .tail = g, .at_iterate = base.f1 + base.f2, .at_probe = f1 + f2};
  }

  template <class Chain, class Real>
  FM_DEVICE static Real update(Chain& chain, const Sums<Real>& sums, u64 step) {
    const Real f1 = sums.cost * chain.per_item();
    const Real y = next_y(chain, f1);
    const Real z = next_z(chain, sums.tail * chain.per_item(), f1);
    own<Semideviation>(chain.state).y = y;
    own<Semideviation>(chain.state).z = z;
    return next_x(chain, step);
  }

  FM_DEVICE static auto draw_directions(auto& chain, u64 step, int slot) {
    const auto& drawn = chain.oracle.directions(step, slot);
    const int d = chain.team.size();
    // A kernel that holds its vectors in registers serves no orthogonal directions.
    if constexpr (requires { drawn + 1; })
      return Directions<decltype(drawn + 0)>{
          chain.shape.orthogonal ? orthogonalised(chain, drawn, slot) : drawn, d};
    else
      return Directions<decltype(drawn)>{drawn, d};
  }

  template <class Chain, class Normals>
  FM_DEVICE static Normals orthogonalised(Chain& chain, const Normals& drawn, int slot) {
    auto& basis = own<FreeMessage>(chain.state).basis;
    const int d = chain.team.size(), size = 2 * d + 1, last = slot % chain.shape.directions % d;
    chain.shared([&] {
      chain.team.share(size, [&](int i) { basis[last * size + i] = drawn[i]; });
      for (int offset = 0; offset <= d && last > 0; offset += d)
        orthogonalise<typename Chain::Real>(chain.team, basis, size, offset, last);
      chain.team.sync();
    });
    return basis + last * size;
  }

  template <class Real>
  FM_DEVICE static void add_to_gradient(auto& chain, const Quasigradient<Real>& g,
                                        const auto& directions) {
    const Real along_u1 = chain.unless_missing(g.along_u1);
    const Real along_u2 = chain.unless_missing(g.along_u2);
    chain.team.each([&](int i) {
      chain.gradient[i] += fma(along_u1, directions.u1(i), along_u2 * directions.u2(i));
    });
  }

  FM_DEVICE static constexpr int normals(const Shape& shape) { return 2 * shape.dimension + 1; }
  FM_DEVICE static constexpr u64 evaluations(const Shape& shape) {
    return u64{2} * shape.batch * (shape.antithetic ? 2 * shape.directions : shape.directions + 1);
  }
  static void configure(auto& setup) {
    setup.read_batch();
    setup.read_probes(1);
    const auto is_on = [&](const char* key) { return setup.keys.has(key) && setup.keys.flag(key); };
    setup.shape.antithetic = is_on("solver.antithetic");
    setup.shape.orthogonal = is_on("solver.orthogonal") && setup.shape.directions > 1;
    if (is_on("solver.orthogonal") && !setup.shape.orthogonal)
      setup.note("solver.orthogonal changes nothing where a sample has one direction");
  }
};
FM_REGISTER(FreeMessage);

}  // namespace freemessage::detail

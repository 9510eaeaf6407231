// The paper's risk: phi = E F + c || R(F - E F) ||_p.
//
// y tracks E F, z tracks E R(F - y)^p, and m tracks the mean of the weight w = z^((1-p)/p) R^(p-1)
// R'. A sample's importance is 1 + c (w - m).
#pragma once

#include "freemessage/detail/guarded.hpp"
#include "freemessage/detail/risks/profile.hpp"
#include "freemessage/detail/risks/tail.hpp"
#include "freemessage/detail/sums.hpp"

namespace freemessage::detail {

struct Semideviation : Part {
  static constexpr Risk kId{0};
  static constexpr char kNames[] = "semideviation";
  static constexpr bool kHasLevel = false;

  template <class Real>
  struct Settings {
    Real c;
    ProfileSettings<Real> profile;
    Real y_lower, y_upper, z_lower, z_upper;  // the paper's intervals Y and Z
    Real y_start, z_start;
  };

  template <class Real, class Vector>
  struct State {
    Real y, z, m;

    FM_DEVICE void fields(const Shape& /*shape*/, auto field) {
      field("y", y);
      field("z", z);
      field("m", m);
    }
  };

  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static Profile<Real> profile(const Chain& chain) {
    return {chain.shape, own<Semideviation>(chain.settings).profile};
  }

  FM_DEVICE static void start(auto& chain) {
    own<Semideviation>(chain.state).y = own<Semideviation>(chain.settings).y_start;
    own<Semideviation>(chain.state).z = own<Semideviation>(chain.settings).z_start;
  }

  template <class Real>
  FM_DEVICE static Sums<Real> observe(const auto& chain, const Real& cost) {
    const auto& now = own<Semideviation>(chain.state);
    const auto r = profile(chain);
    return {
        .cost = cost, .tail = r.power(r.at(cost - now.y)), .weight = r.weight(cost - now.y, now.z)};
  }

  template <class Real>
  FM_DEVICE static Real importance(const auto& chain, const Sums<Real>& observed) {
    return fma(own<Semideviation>(chain.settings).c,
               observed.weight - own<Semideviation>(chain.state).m, Real(1));
  }

  template <class Real>
  FM_DEVICE static Real onto_y(const auto& chain, const Real& y) {
    const auto& settings = own<Semideviation>(chain.settings);
    return min(settings.y_upper, max(settings.y_lower, y));
  }

  /// With eta = 0, Z has no fixed floor. It then follows the `surprise`: this step's cost minus y.
  template <class Real>
  FM_DEVICE static Real onto_z(const auto& chain, const Real& z, const Real& surprise) {
    const auto& settings = own<Semideviation>(chain.settings);
    Real floor = settings.z_lower;
    if (chain.shape.floating_floor)
      floor = fma(Real(kFloorShare), profile(chain).power(abs(surprise)), Real(1e-30));
    return min(settings.z_upper, max(floor, z));
  }

  template <class Real>
  FM_DEVICE static void track(auto& chain, const Sums<Real>& sums, auto share, const Real& beta,
                              const Real& gamma) {
    auto& now = own<Semideviation>(chain.state);
    const Real surprise = sums.cost * share - now.y;
    now.y = onto_y(chain, fma(beta, surprise, now.y));
    now.m = fma(gamma, sums.weight * share - now.m, now.m);
    if (chain.shape.power != Power::one)
      now.z = onto_z(chain, fma(gamma, sums.tail * share - now.z, now.z), surprise);
  }

  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static Sums<Real> expected(const Chain& chain) {
    const auto& now = own<Semideviation>(chain.state);
    return {.cost = now.y, .tail = now.z, .weight = now.m};
  }

  template <class Real>
  FM_DEVICE static Tail<Real> tail(const Shape& shape, const auto& settings,
                                   const CostSummary<Real>& costs, const Real& cost) {
    const Profile<Real> r{shape, own<Semideviation>(settings).profile};
    const Real size = r.at(cost - costs.mean), lesser = r.lesser_power(size);
    return {lesser * size, r.settings.p * lesser * r.slope(cost - costs.mean)};
  }

  template <class Real>
  FM_DEVICE static Sensitivity<Real> conclude(const Shape& shape, const auto& settings,
                                              const CostSummary<Real>& costs,
                                              const Tail<Real>& tail, auto& score) {
    const auto& mine = own<Semideviation>(settings);
    score.semideviation = Profile<Real>{shape, mine.profile}.root(tail.value);
    score.objective = fma(mine.c, score.semideviation, costs.mean);
    const Real to_tail = ratio(mine.c * score.semideviation, mine.profile.p * tail.value);
    return {1 - to_tail * tail.slope, to_tail};  // the tail is measured from the mean
  }

  static void report(const auto& chain, auto note) {
    note("y", own<Semideviation>(chain.state).y);
    if (chain.shape.power != Power::one) note("z", own<Semideviation>(chain.state).z);
  }

  static void configure(auto& setup) {
    auto& keys = setup.keys;
    auto& mine = own<Semideviation>(setup.settings);
    Shape& shape = setup.shape;
    mine.c = keys.number("risk.c");
    if (mine.c > 1) setup.note("with risk.c above 1 the objective need not be convex");
    shape.softplus = keys.text("risk.profile") == "softplus";
    const double p = keys.number("risk.p");
    const double eta = keys.number("risk.eta", setup.usual.eta);
    mine.profile = {p, eta, shape.softplus ? keys.number("risk.sharpness") : 1};
    shape.power = p == 1 ? Power::one : p == 2 ? Power::two : Power::general;

    // Only `track` keeps to Y and Z. For a search their keys stay unread, and are reported.
    const bool tracks = !setup.is_search;
    const auto end = [&](const char* key, double usual) {
      return tracks ? keys.number_or(key, usual) : usual;
    };
    mine.y_lower = end("solver.y_lower", -infinity<double>());
    mine.y_upper = end("solver.y_upper", infinity<double>());
    if (!(mine.y_upper - mine.y_lower >= 0))
      keys.refuse("solver.y_lower", "must not be above solver.y_upper");
    const double y = setup.measures_trackers ? 0 : keys.number("solver.y_start");
    mine.y_start = min(mine.y_upper, max(mine.y_lower, y));
    mine.z_start = 1;
    if (shape.power == Power::one) return;

    shape.floating_floor = eta == 0 && !(tracks && keys.has("solver.z_lower"));
    if (!shape.floating_floor)
      mine.z_lower = end("solver.z_lower", max(1e-300, p == 2 ? eta * eta : pow(eta, p)));
    mine.z_upper = end("solver.z_upper", infinity<double>());
    if (mine.z_upper < mine.z_lower)
      keys.refuse("solver.z_upper", "must be at least the lower end of Z, {}", mine.z_lower);
    const double z = setup.measures_trackers ? 1 : keys.number("solver.z_start");
    mine.z_start = min(mine.z_upper, max(mine.z_lower, z));
  }
};
FM_REGISTER(Semideviation);

}  // namespace freemessage::detail

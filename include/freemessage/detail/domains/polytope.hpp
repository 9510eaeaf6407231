// lower <= x <= upper, with linear constraints. Its geometry is lower, upper,
// and then a row (a, b) with |a| = 1 for each constraint. The first rows say a.x = b and
// are orthogonal; the rest say a.x <= b.
#pragma once

#include "freemessage/detail/domains/knapsack.hpp"
#include "freemessage/detail/guarded.hpp"
#include "freemessage/detail/parts.hpp"

namespace freemessage::detail {

template <class Chain>
FM_DEVICE const auto* polytope_row(const Chain& chain, int r) {
  return chain.geometry + 2 * chain.team.size() + r * (chain.team.size() + 1);
}

/// Newton's method on the dual. With a multiplier for each row, the nearest point is v minus the
/// rows times their multipliers, clamped to the bounds. So the bounds cost nothing, and the matrix
/// has only the order of the rows. A lane that is done stays as it is while its neighbours go on.
template <class Chain, class Vector>
class DualProjection {
  using Real = typename Chain::Real;
  using Truth = typename Real::Truth;
  static constexpr int kMost = Chain::kMostRows;
  static constexpr bool kSingle = sizeof(typename Real::Scalar) == 4;
  static constexpr double kTolerance = kSingle ? 5e-7 : 4e-15;
  static constexpr double kRidge = kSingle ? 1e-5 : 1e-10;  // for rows that depend on each other

 public:
  FM_DEVICE DualProjection(const Chain& chain, Vector& v)
      : chain_(chain), v_(v), d_(chain.team.size()), rows_(chain.shape.rows) {}

  /// Returns whether any lane broke a row. If the polytope is empty, the point still does.
  FM_DEVICE bool run() {
    each_row([&](int r) { multipliers_[r] = 0; });
    int round = 0;
    FM_LOOP
    for (; round < 30 + 10 * rows_; ++round) {
      const Truth going = find_working_rows();
      if (!any(going)) break;
      do solve();
      while (drop_blocked_rows());
      step(going);
    }
    chain_.team.each([&](int i) { v_[i] = point(i); });
    return round > 0;
  }

 private:
  FM_DEVICE void each_row(auto f) const { below(rows_, f); }
  FM_DEVICE static void below(int count, auto f) {
    FM_LOOP
    for (int r = 0; r < count; ++r) f(r);
  }
  FM_DEVICE Real sum(auto term) const {
    return chain_.team.template sum<Real>(
        [&](int i, const Real& total) { return total + term(i); });
  }
  FM_DEVICE const auto* row(int r) const { return polytope_row(chain_, r); }
  FM_DEVICE Real point(int i) const { return clamped(chain_, i, Real(v_[i])); }
  FM_DEVICE bool is_equality(int r) const { return r < chain_.shape.equalities; }
  FM_DEVICE Real& factor(int r, int s) { return factor_[r * (r + 1) / 2 + s]; }

  /// Those that push the point, or that it breaks. Returns the lanes that are not yet done.
  FM_DEVICE Truth find_working_rows() {
    Real moved = 0;
    each_row([&](int r) { moved += abs(multipliers_[r]); });
    Truth going = moved < 0;  // no lane
    each_row([&](int r) {
      const auto* a = row(r);
      excess_[r] = sum([&](int i) { return a[i] * point(i); }) - a[d_];
      const Real size = sum([&](int i) { return abs(a[i] * point(i)); }) + abs(Real(a[d_]));
      const Truth pushes = is_equality(r) ? size >= 0 : multipliers_[r] > 0;
      const Truth unmet =
          select(pushes, abs(excess_[r]), excess_[r]) > kTolerance * (size + 0.01 * moved);
      working_[r] = pushes || unmet;
      going = going || unmet;
    });
    return going;
  }

  /// By L D L', over the coordinates that no bound holds. Other rows get a direction of 0.
  FM_DEVICE void solve() {
    each_row([&](int r) {
      direction_[r] = select(working_[r], excess_[r], Real(0));
      below(r + 1, [&](int s) {
        const Truth both = working_[r] && working_[s];
        Real entry = 0;
        if (any(both)) {
          const Real product = sum([&](int i) {
            return select(point(i) == v_[i], Real(row(r)[i] * row(s)[i]), Real(0));
          });
          entry = select(both, product, entry);
        }
        const Real ridge = kRidge * select(entry > 100 * kTolerance * kTolerance, entry, Real(1));
        below(s, [&](int k) { entry -= factor(r, k) * factor(s, k) * factor(k, k); });
        factor(r, s) = s == r ? max(Real(0), entry) + ridge : entry / factor(s, s);
      });
      below(r, [&](int k) { direction_[r] -= factor(r, k) * direction_[k]; });
    });
    each_row([&](int r) { direction_[r] /= factor(r, r); });
    each_row([&](int back) {
      const int r = rows_ - 1 - back;
      below(r, [&](int k) { direction_[k] -= factor(r, k) * direction_[r]; });
    });
  }

  /// An inequality's multiplier cannot fall below 0.
  FM_DEVICE bool drop_blocked_rows() {
    bool dropped = false;
    each_row([&](int r) {
      const Truth blocked = working_[r] && multipliers_[r] == 0 && direction_[r] < 0;
      if (is_equality(r) || !any(blocked)) return;
      working_[r] = working_[r] && !blocked;
      dropped = true;
    });
    return dropped;
  }

  FM_DEVICE void step(const Truth& going) {
    const auto room = [&](int r) {
      return is_equality(r) ? Real(2)
                            : select(direction_[r] < 0, multipliers_[r] / -direction_[r], Real(2));
    };
    const auto along = [&](int i) {
      Real total = 0;
      each_row([&](int r) { total = fma(direction_[r], Real(row(r)[i]), total); });
      return total;
    };
    Real longest = 1, target = 0;
    each_row([&](int r) {
      longest = min(room(r), longest);
      target -= direction_[r] * excess_[r];
    });
    const Real length = find_shift(
        chain_, v_, along, [&](int i) { return point(i); }, target, Real(0), longest, going);
    chain_.team.each([&](int i) { v_[i] = select(going, v_[i] - length * along(i), Real(v_[i])); });
    each_row([&](int r) {
      const Real next =
          select(room(r) <= length, Real(0), fma(length, direction_[r], multipliers_[r]));
      multipliers_[r] = select(going, next, multipliers_[r]);
    });
  }

  const Chain& chain_;
  Vector& v_;
  int d_, rows_;
  Array<Real, kMost> multipliers_, excess_, direction_;
  Array<Truth, kMost> working_;
  Array<Real, kMost*(kMost + 1) / 2> factor_;
};

struct Polytope : Part {
  static constexpr Domain kId{5};
  static constexpr char kNames[] = "";
  static constexpr bool kSeparable = false;

  /// The second run takes up what rounding left of a long way.
  template <class Chain, class Vector>
  FM_DEVICE static void project(const Chain& chain, Vector& v) {
    DualProjection<Chain, Vector> projection(chain, v);
    FM_LOOP
    for (int run = 0; run < 2 && projection.run();) ++run;
  }
};
FM_REGISTER(Polytope);

}  // namespace freemessage::detail

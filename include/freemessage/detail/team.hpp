// A team is whoever works on one chain's coordinates. Here: a single thread.
#pragma once

#include "freemessage/math.hpp"

namespace freemessage::detail {

/// N is the dimension when it is known at compile time, and otherwise 0.
template <int N>
struct Solo {
  int dimension;

  FM_DEVICE int size() const { return N > 0 ? N : dimension; }

  /// Calls `f(i)` for each i below `count`.
  template <class Function>
  FM_DEVICE void share(int count, Function f) const {
    if constexpr (N > 0) {
      FM_UNROLL
      for (int i = 0; i < count; ++i) f(i);
    } else {
      FM_LOOP
      for (int i = 0; i < count; ++i) f(i);
    }
  }
  template <class Function>
  FM_DEVICE void each(Function f) const {
    share(size(), f);
  }

  /// Folds `total = add(i, total)` over the coordinates, in order.
  template <class Real, class Add>
  FM_DEVICE Real sum(Add add) const {
    Real total = -0.0;  // the identity of addition, which compilers can drop; +0 is not
    each([&](int i) { total = add(i, total); });
    return total;
  }

  template <class Vector>
  FM_DEVICE auto largest(const Vector& v) const {
    auto best = v[0];
    each([&](int i) { best = max(best, v[i]); });
    return best;
  }

  /// `f(solo)`, from one member that has all the coordinates to itself.
  template <class Function>
  FM_DEVICE auto alone(Function f) const {
    return f(*this);
  }

  /// Makes each member's writes visible to the others.
  FM_DEVICE void sync() const {}
};

/// The x that a cost sees. `read(i)` gives coordinate i.
template <class Real, class Team, class Read>
class Point {
 public:
  FM_DEVICE Point(const Team& team, Read read) : team_(team), read_(read) {}

  FM_DEVICE int size() const { return team_.size(); }
  FM_DEVICE Real operator[](int i) const { return read_(i); }

  /// The sum of x[i] * v[i] over the coordinates of x.
  template <class Vector>
  FM_DEVICE Real dot(const Vector& v) const {
    return team_.template sum<Real>(
        [&](int i, const Real& total) { return fma(read_(i), Real(v[i]), total); });
  }
  FM_DEVICE Real squared_norm() const { return dot(*this); }

 private:
  const Team& team_;
  Read read_;
};

template <class Real, class Team, class Read>
FM_DEVICE Point<Real, Team, Read> make_point(const Team& team, Read read) {
  return {team, read};
}

}  // namespace freemessage::detail

#pragma once

#include "freemessage/math.hpp"

namespace freemessage::detail {

template <class Real, class Team, class Vector, class T>
FM_DEVICE void project_on_box(const Team& team, Vector& v, const T* lower, const T* upper) {
  team.each([&](int i) { v[i] = min(Real(upper[i]), max(Real(lower[i]), v[i])); });
}

}  // namespace freemessage::detail

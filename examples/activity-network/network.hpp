// A project of five activities in a bridge network. x holds their mean durations: shortening an
// activity costs money, and the project lasts as long as its longest path.
#include <freemessage/cost.hpp>

template <class Real>
struct Cost {
  static constexpr int dimension = 5;
  Real price_of_speed = 1;
  FM_PARAMETERS(price_of_speed)

  FM_DEVICE Real operator()(const auto& x, auto& noise) const {
    Real time[dimension], spending = 0;
    for (int i = 0; i < dimension; ++i) {
      time[i] = noise.exponential(x[i]);
      spending += price_of_speed / x[i];
    }
    const Real second_milestone = fm::max(time[1], time[0] + time[2]);
    return fm::max(time[0] + time[3], second_milestone + time[4]) + spending;
  }
};

// One server, Poisson arrivals, and a day of fixed length. Faster service costs more, and waiting
// costs too. The loop's length is random, so this is a scalar cost.
#include <freemessage/cost.hpp>

struct Cost {
  static constexpr int dimension = 1;
  double arrival_rate = 1, day = 40, price_of_speed = 1;
  FM_PARAMETERS(arrival_rate, day, price_of_speed)

  FM_DEVICE double operator()(const auto& x, auto& noise) const {
    const double service_rate = x[0];
    double free_at = 0, time_in_system = 0;
    double now = noise.exponential(1 / arrival_rate);
    while (now < day) {
      free_at = fm::max(free_at, now) + noise.exponential(1 / service_rate);
      time_in_system += free_at - now;
      now += noise.exponential(1 / arrival_rate);
    }
    return price_of_speed * service_rate + time_in_system / day;
  }
};

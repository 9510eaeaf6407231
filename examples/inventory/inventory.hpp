// An (s, S) policy: when stock falls below s, order up to S. Unmet demand waits. This is an
// ordinary scalar cost, with branches. x is (s, S - s).
#include <freemessage/cost.hpp>

struct Cost {
  static constexpr int dimension = 2;
  double holding = 1, backlog = 9, setup = 64, mean_demand = 10;
  FM_PARAMETERS(holding, backlog, setup, mean_demand)

  FM_DEVICE double operator()(const auto& x, auto& noise) const {
    const int periods = 30;
    double stock = 0, total = 0;
    for (int period = 0; period < periods; ++period) {
      if (period == 0 || stock < x[0]) {
        total += setup;
        stock = x[0] + x[1];
      }
      stock -= noise.exponential(mean_demand);
      total += stock > 0 ? holding * stock : -backlog * stock;
    }
    return total / periods;
  }
};

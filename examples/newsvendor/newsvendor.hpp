// Order three products before their lognormal demands are known. What is left over is salvaged.
#include <freemessage/cost.hpp>

template <class Real>
struct Cost {
  static constexpr int dimension = 3;
  Real salvage = 1;
  Real volatility = 0.4;
  FM_PARAMETERS(salvage, volatility)

  FM_DEVICE Real operator()(const auto& order, auto& noise) const {
    const double price[] = {10, 8, 5}, unit_cost[] = {4, 5, 2}, median_demand[] = {20, 30, 50};
    Real loss = 0;
    for (int i = 0; i < dimension; ++i) {
      const Real sold = fm::min(order[i], median_demand[i] * noise.lognormal(0, volatility));
      loss += unit_cost[i] * order[i] - price[i] * sold - salvage * (order[i] - sold);
    }
    return loss;
  }
};

// A day of four shifts. Each person does one unit of work in a shift, and what is left over waits
// for the next. The day runs late if more than two units ever wait. The cost is the wages.
#include <freemessage/cost.hpp>

template <class Real>
struct Cost {
  static constexpr int dimension = 4;
  FM_OUTPUTS(late)

  FM_DEVICE auto operator()(const auto& staff, auto& noise) const {
    constexpr double kUsualWork[] = {4, 9, 14, 6}, kWage[] = {1.2, 1, 1, 1.3};
    Real wages = 0, waiting = 0, longest = 0;
    for (int shift = 0; shift < dimension; ++shift) {
      const Real work = kUsualWork[shift] * noise.lognormal(0, 0.25);
      waiting = fm::max(0, waiting + work - staff[shift]);
      longest = fm::max(longest, waiting);
      wages += kWage[shift] * staff[shift];
    }
    return fm::outputs(wages, longest > 2);
  }
};

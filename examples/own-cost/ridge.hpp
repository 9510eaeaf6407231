// The paper's cost, as a user would write it. `Real` becomes SIMD lanes on a CPU, a thread's number
// on a GPU, and a dual number when a method wants the gradient.
#include <freemessage/cost.hpp>

template <class Real>
struct Cost {
  static constexpr int dimension = 7;
  Real sigma = 0.1;
  FM_PARAMETERS(sigma)

  FM_DEVICE Real operator()(const auto& x, auto& noise) const {
    const double truth[] = {-0.4, -1, 1.7, 0.7, 2, -1.5, 1};
    Real target = 0, prediction = 0;
    for (int i = 0; i < dimension; ++i) {
      const Real h = noise.normal();
      target = fm::fma(h, truth[i], target);
      prediction = fm::fma(h, x[i], prediction);
    }
    const Real residual = target - prediction;
    return 0.125 * residual * residual + 0.5 * sigma * x.squared_norm();  // h has variance 1/4
  }
};

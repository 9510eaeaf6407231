// Robust phase retrieval: recover a signal, up to its sign, from squared measurements of which some
// are wildly wrong. The cost is weakly convex, and neither convex nor smooth.
#include <freemessage/cost.hpp>

template <class Real>
struct Cost {
  static constexpr int dimension = 4;
  Real outliers = 0.1;
  FM_PARAMETERS(outliers)

  FM_DEVICE Real operator()(const auto& x, auto& noise) const {
    const double signal[] = {1, -0.5, 0.25, 0.75};
    Real truth = 0, guess = 0;
    for (int i = 0; i < dimension; ++i) {
      const Real a = noise.normal();
      truth += a * signal[i];
      guess += a * x[i];
    }
    // Separate statements fix the order of the draws, which C++ leaves open within an expression.
    const Real corrupted = noise.bernoulli(outliers);
    const Real error = noise.student_t(5);
    return fm::abs(guess * guess - truth * truth - corrupted * error);
  }
};

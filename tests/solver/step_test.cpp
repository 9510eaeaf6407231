// The step against a plain transcription of the algorithm, which shares only the normals with it.
#include <numbers>
#include <numeric>

#include "freemessage/detail/random.hpp"
#include "support/testing.hpp"

namespace freemessage::test {
namespace {

using Vector = std::array<double, 7>;
constexpr Vector kTruth{-0.4, -1, 1.7, 0.7, 2, -1.5, 1};
constexpr Vector kStart{0.3, -0.2, 0.5, 1, 0, -1, 0.25};

std::vector<double> stream_of_normals(unsigned stream, int step, unsigned slot) {
  std::vector<detail::Lanes<double, 1>> lanes(16);
  const auto at = detail::address<1>(detail::Phase::solve, step, slot, 0);
  for (int block = 0; block < 4; ++block)
    detail::store_normals<double>(random_block(detail::Key(0), at, stream + block), lanes,
                                  4 * block);
  std::vector<double> normals(lanes.size());
  std::transform(lanes.begin(), lanes.end(), normals.begin(),
                 [](auto value) { return value.lane(0); });
  return normals;
}

struct Transcription {
  double p = 2, c = 0.7, eta = 0.5, mu = 0.01, sharpness = 0, y_upper = 1e300, unit = 1;
  int batch = 1, directions = 1;
  std::function<std::array<double, 3>(double n)> rates = [](double) {
    return std::array{0.01, 0.2, 0.3};
  };
  Vector x = kStart;
  double y = 0.4, z = 1.3;
  int floored = 0;  // steps in which z met its floor

  static double cost(const Vector& at, const std::vector<double>& w, double length = 0,
                     const double* direction = kTruth.data()) {
    double residual = 0, norm = 0;
    for (int i = 0; i < 7; ++i) {
      const double coordinate = at[i] + length * direction[i];
      residual += 0.5 * w[i] * (kTruth[i] - coordinate);
      norm += coordinate * coordinate;
    }
    return residual * residual / 2 + 0.05 * norm;
  }

  [[nodiscard]] double risk(double t) const {
    return std::pow(
        (sharpness > 0 ? std::log1p(std::exp(sharpness * t)) / sharpness : std::max(t, 0.0)) + eta,
        p);
  }

  /// With eta = 0, z counts in a weight as at least a share of that sample's own R^p.
  [[nodiscard]] double counted_z(double own_power) const {
    return eta == 0 && p > 1 ? std::max(z, 1e-4 * own_power) : z;
  }

  void track(double mean_f, double mean_g, double beta, double gamma) {
    const double floor = eta > 0 ? std::pow(eta, p) : 1e-4 * std::pow(std::abs(mean_f - y), p);
    floored += (1 - gamma) * z + gamma * mean_g < floor ? 1 : 0;
    y = std::min(y_upper, (1 - beta) * y + beta * mean_f);
    z = std::max(floor, (1 - gamma) * z + gamma * mean_g);
  }

  /// The paper's step on the cost F/unit, with the profile R(unit t)/unit and the step size unit
  /// alpha.
  void step(int n) {
    const double items = batch * directions;
    Vector gradient{};
    double mean_f = 0, mean_g = 0;
    for (int slot = 0; slot < batch * directions; ++slot) {
      const auto w1 = stream_of_normals(stream(detail::Purpose::normals, 0), n, slot / directions);
      const auto w2 = stream_of_normals(stream(detail::Purpose::normals, 1), n, slot / directions);
      const auto u = stream_of_normals(stream(detail::Purpose::directions), n, slot);
      const auto small_risk = [&](double t) { return risk(unit * t) / std::pow(unit, p); };
      const double f1 = cost(x, w1, mu, u.data()) / unit;
      const double g = small_risk(cost(x, w2, mu, &u[7]) / unit - mu * u[14] - y / unit);
      const double d1 = (f1 - cost(x, w1) / unit) / mu;
      const double d2 = (g - small_risk(cost(x, w2) / unit - y / unit)) / mu;
      const double small_z = counted_z(risk(cost(x, w2) - y)) / std::pow(unit, p);
      for (int i = 0; i < 7; ++i)
        gradient[i] += (d1 * u[i] + c / p * std::pow(small_z, (1 - p) / p) *
                                        (u[7 + i] + d1 * u[14] * u[i]) * d2) /
                       items;
      mean_f += unit * f1 / items;
      mean_g += std::pow(unit, p) * g / items;
    }
    const auto [alpha, beta, gamma] = rates(std::max(n, 1));
    for (int i = 0; i < 7; ++i) x[i] = std::clamp(x[i] - unit * alpha * gradient[i], -20.0, 20.0);
    track(mean_f, mean_g, beta, gamma);
  }

  void expect_same(int steps, const Assignments& more = {"solver.alpha=0.01", "solver.beta=0.2",
                                                         "solver.gamma=0.3"}) {
    Study study = with({}, {"problem.cost=paper-ridge", "run.replicates=1"});
    study.set("risk.p", p)
        .set("risk.c", c)
        .set("risk.eta", eta)
        .set("solver.mu", mu)
        .set("solver.unit", unit)
        .set("solver.batch", batch)
        .set("solver.directions", directions);
    study.set("solver.start", std::vector(x.begin(), x.end()))
        .set("solver.y_start", y)
        .set("solver.z_start", z)
        .set("solver.y_upper", y_upper);
    if (sharpness > 0) study.set("risk.profile", "softplus").set("risk.sharpness", sharpness);
    const Result result = solve(with(study.set("run.steps", steps), more));
    Vector average{};
    for (int n = 0; n < steps; ++n) {
      step(n);
      for (int i = 0; i < 7 && n >= steps / 2; ++i) average[i] += x[i] / std::ceil(steps / 2.0);
    }
    for (int i = 0; i < 7; ++i) {
      EXPECT_NEAR(result.chain(0, 0).x[i], x[i], steps == 1 ? 1e-13 : 1e-9) << "p = " << p;
      EXPECT_NEAR(result.chain(0, 0).xavg[i], average[i], 1e-9) << "p = " << p;
    }
  }
};

TEST(Step, MatchesTheTranscription) {
  for (const double p : {1.0, 1.5, 2.0}) {
    Transcription{.p = p}.expect_same(1);
    Transcription{.p = p}.expect_same(7);
    Transcription{.p = p, .sharpness = 3}.expect_same(4);
    Transcription{.p = p, .y_upper = 0.45}.expect_same(6);
    Transcription{.p = p, .batch = 3, .directions = 2}.expect_same(4);
    Transcription{.p = p, .batch = 5, .directions = 7}.expect_same(4);
  }
}

TEST(Step, InAnotherUnitIsThePapersStepOnTheRescaledCost) {
  for (const double p : {1.0, 1.5, 2.0}) {
    for (const double unit : {0.3, 20.0}) Transcription{.p = p, .unit = unit}.expect_same(5);
  }
}

TEST(Step, WithEtaZeroKeepsZAboveAFloorThatFollowsTheCost) {
  for (const double p : {1.5, 2.0}) {
    // With gamma = 1, each cost below y sends z to its floor.
    Transcription plain{.p = p, .eta = 0, .rates = [](double) {
                          return std::array{1e-5, 0.2, 1.0};
                        }};
    plain.expect_same(30, {"solver.alpha=1e-5", "solver.beta=0.2", "solver.gamma=1"});
    EXPECT_GT(plain.floored, 5);
  }
}

/// `adaptive` with its automatic schedule, from docs/methods.md.
struct AdaptiveTranscription : Transcription {
  double m = 0, length = 0, energy = 0;
  Vector squares{};

  void step(int n, int warm_up) {
    const double reach =
        0.3 * std::sqrt(std::inner_product(kStart.begin(), kStart.end(), kStart.begin(), 0.0));
    mu = 0.001 * std::max(length, reach);
    const auto w = stream_of_normals(stream(detail::Purpose::normals), n, 0);
    const double f = cost(x, w), r = std::max(f - y, 0.0) + eta;
    const double weight =
        f > y ? std::pow(counted_z(risk(f - y)), (1 - p) / p) * std::pow(r, p - 1) : 0;
    Vector gradient{};
    for (int i = 0; i < 7; ++i) {
      Vector axis{};
      axis[i] = n % 2 == 0 ? 1 : -1;
      gradient[i] = (1 + c * (weight - m)) * (cost(x, w, mu, axis.data()) - f) / mu * axis[i];
    }
    const double gamma = n < 2 ? 1 : std::pow(n + 1, -0.625);
    m += gamma * (weight - m);
    track(f, risk(f - y), std::pow(n + 1, -0.75), gamma);
    if (n >= warm_up) move(gradient, n - warm_up + 1, reach);
  }

  void move(const Vector& gradient, double n, double reach) {
    double distance = 0, square = 0;
    for (int i = 0; i < 7; ++i) {
      distance += std::pow(x[i] - kStart[i], 2);
      square += gradient[i] * gradient[i];
    }
    length += 0.1 * (std::sqrt(distance) - length);
    energy += 2 / (n + 1) * (square - energy);
    const double alpha = 0.8 * std::max(length, reach / std::sqrt(n)) / std::sqrt(n * energy);
    for (int i = 0; i < 7; ++i) {
      squares[i] += 2 / (n + 1) * (gradient[i] * gradient[i] - squares[i]);
      x[i] -= alpha * gradient[i] * std::sqrt(energy / 7 / squares[i]);
    }
  }
};

TEST(Adaptive, MatchesTheTranscription) {
  constexpr int kSteps = 48;
  for (const auto& [p, eta] : {std::pair(1.0, 0.5), std::pair(1.5, 0.0), std::pair(2.0, 0.5)}) {
    AdaptiveTranscription plain{{.p = p, .eta = eta, .y = 0, .z = 1}};
    for (int n = 0; n < kSteps; ++n) plain.step(n, kSteps / 8);
    Study study =
        with({}, {"problem.cost=paper-ridge", "run.replicates=1", "solver.method=adaptive"});
    study.set("risk.p", p).set("risk.eta", eta).set("risk.c", plain.c).set("run.steps", kSteps);
    const Result result =
        solve(study.set("solver.start", std::vector(kStart.begin(), kStart.end())));
    const auto x = result.chain(0, 0).x;
    EXPECT_THAT(plain.x, testing::Pointwise(DoubleNear(1e-8), std::vector(x.begin(), x.end())))
        << p;
    EXPECT_GT(std::abs(plain.x[4] - kStart[4]), 0.1);
  }
}

TEST(Schedule, FollowsTheTheoremsExponents) {
  const auto decaying = [](double scale, double a, double b, double g) {
    return [=](double n) {
      return std::array{scale * std::pow(n + 3, -a), std::pow(n + 3, -b), std::pow(n + 3, -g)};
    };
  };
  const Assignments convex{"solver.schedule=convex", "solver.scale=0.02", "solver.offset=3",
                           "solver.epsilon=0.4"};
  Transcription{.p = 1, .rates = decaying(0.02, 0.85, 0.6, 0)}.expect_same(6, convex);
  Transcription{.rates = decaying(0.02, 0.925, 0.8, 0.6)}.expect_same(6, convex);
  const Assignments strong{"solver.schedule=strongly-convex", "solver.modulus=40",
                           "solver.offset=3", "solver.epsilon=0.4"};
  Transcription{.p = 1, .rates = decaying(0.025, 1, 2.0 / 3, 0)}.expect_same(6, strong);
  Transcription{.rates = decaying(0.025, 1, 0.85, 0.6)}.expect_same(6, strong);
  Transcription{.rates = decaying(0.01, 0.5, 0.4, 0.3)}.expect_same(
      6, {"solver.schedule=power", "solver.offset=3", "solver.alpha=0.01",
          "solver.alpha_exponent=0.5", "solver.beta_exponent=0.4", "solver.gamma_exponent=0.3"});
}

TEST(Schedule, ConstantRatesFollowFromAnyOne) {
  for (const char* given :
       {"solver.gamma=0.09", "solver.beta=0.027", "solver.alpha=0.0044365527157918"}) {
    Transcription{.rates = [](double) {
      return std::array{std::pow(0.09, 2.25), 0.027, 0.09};
    }}.expect_same(5, {given});
  }
}

/// E F and E R(F - E F)^p on the paper's problem, by quadrature over the one normal that matters.
std::pair<double, double> exact_trackers(const Vector& x, double p) {
  double variance = 0, norm = 0, power = 0;
  for (int i = 0; i < 7; ++i) {
    variance += 0.25 * (kTruth[i] - x[i]) * (kTruth[i] - x[i]);
    norm += x[i] * x[i];
  }
  for (int k = 0; k < 10'000; ++k) {
    const double t = (k + 0.5) * 1e-3;
    power += 2e-3 * std::exp(-t * t / 2) / std::sqrt(2 * std::numbers::pi) *
             std::pow(std::max(variance * (t * t - 1) / 2, 0.0) + 0.5, p);
  }
  return {variance / 2 + 0.05 * norm, power};
}

TEST(Step, IsOnAverageTheGradientOfTheObjective) {
  for (const double p : {1.0, 1.5, 2.0}) {
    const auto objective = [&](int i, double shift) {
      Vector x = kStart;
      x[i] += shift;
      const auto [mean, power] = exact_trackers(x, p);
      return mean + std::pow(power, 1 / p);
    };
    const auto [y, z] = exact_trackers(kStart, p);
    Study study = paper({"run.steps=1", "run.replicates=32", "solver.alpha=1", "solver.batch=40000",
                         R"(sweep.solver.method=["free-message", "message"])"});
    const Result result =
        solve(study.set("risk.p", p)
                  .set("solver.y_start", y)
                  .set("solver.z_start", z)
                  .set("solver.start", std::vector(kStart.begin(), kStart.end())));
    for (const size_t config : {0, 1}) {
      for (int i = 0; i < 7; ++i) {
        const detail::Moments after = last_iterates(result, config, i);
        EXPECT_LT(after.standard_error(), 0.02);
        EXPECT_NEAR(kStart[i] - after.mean, (objective(i, 1e-4) - objective(i, -1e-4)) / 2e-4,
                    4.5 * after.standard_error())
            << p << ' ' << config << ' ' << i;
      }
    }
  }
}

}  // namespace
}  // namespace freemessage::test

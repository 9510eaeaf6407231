// Free-MESSAGE^p as a capable user would write it: one chain at a time, <random>, double, and
// OpenMP over chains. Each shape is compiled on its own, so none pays for another's features.
// Usage: freemessage_yardstick SHAPE CHAINS STEPS
#include <algorithm>
#include <array>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <functional>
#include <map>
#include <random>
#include <string>
#include <vector>

namespace {

enum class Shape { paper, simplex, fractional, softplus, decaying, table };

constexpr int kSize = 7;
constexpr int kTableRows = 1'000'000;
constexpr double kEta = 0.5, kMu = 1e-3;
using Point = std::array<double, kSize>;
constexpr Point kTruth{-0.4, -1, 1.7, 0.7, 2, -1.5, 1};

struct Sample {
  Point features;
  double target;
};

class Dice {
 public:
  explicit Dice(long seed) : engine_(seed) {}

  double normal() { return normal_(engine_); }
  Point normals(double deviation) {
    Point values;
    for (double& value : values) value = deviation * normal();
    return values;
  }
  int row() { return std::uniform_int_distribution(0, kTableRows - 1)(engine_); }
  Sample sample() {
    Sample drawn{normals(0.5), 0};
    for (int i = 0; i < kSize; ++i) drawn.target += drawn.features[i] * kTruth[i];
    return drawn;
  }

 private:
  std::mt19937_64 engine_;
  std::normal_distribution<double> normal_;
};

double ridge(const Point& x, double length, const Point& direction, const Sample& sample) {
  double error = sample.target, squares = 0;
  for (int i = 0; i < kSize; ++i) {
    const double at = length == 0 ? x[i] : x[i] + length * direction[i];
    error -= sample.features[i] * at;
    squares += at * at;
  }
  return 0.5 * error * error + 0.05 * squares;
}

void project_on_simplex(Point& x) {
  Point falling = x;
  std::sort(falling.begin(), falling.end(), std::greater());
  double sum = 0, threshold = 0;
  for (int k = 0; k < kSize && falling[k] * (k + 1) > sum + falling[k] - 1; ++k)
    threshold = ((sum += falling[k]) - 1) / (k + 1);
  for (double& value : x) value = std::max(value - threshold, 0.0);
}

template <Shape kShape>
double risk(double excess) {
  const double r = kEta + (kShape == Shape::softplus
                               ? std::max(excess, 0.0) + std::log1p(std::exp(-std::abs(excess)))
                               : std::max(excess, 0.0));
  return kShape == Shape::fractional ? std::pow(r, 1.5) : r * r;
}

template <Shape kShape>
double last_coordinate(long seed, long steps, const std::vector<Sample>& table) {
  Dice dice(seed);
  double alpha = std::pow(0.02, 2.25), beta = std::pow(0.02, 1.5), gamma = 0.02;
  const double least_z = kShape == Shape::fractional ? std::pow(kEta, 1.5) : kEta * kEta;
  Point x{};
  double y = 0, z = 1;
  if (kShape == Shape::simplex) project_on_simplex(x);
  for (long step = 0; step < steps; ++step) {
    if (kShape == Shape::decaying) {
      const double n = static_cast<double>(std::max(step, 1L)) + 10'000;
      alpha = std::pow(n, -0.875), beta = std::pow(n, -0.75), gamma = std::pow(n, -0.5);
    }
    const Sample w1 = kShape == Shape::table ? table[dice.row()] : dice.sample();
    const Sample w2 = kShape == Shape::table ? table[dice.row()] : dice.sample();
    const Point u1 = dice.normals(1), u2 = dice.normals(1);
    const double u = dice.normal();
    const double f1 = ridge(x, kMu, u1, w1);
    const double g = risk<kShape>(ridge(x, kMu, u2, w2) - kMu * u - y);
    const double d1 = (f1 - ridge(x, 0, u1, w1)) / kMu;
    const double d2 = (g - risk<kShape>(ridge(x, 0, u2, w2) - y)) / kMu;
    const double factor =
        d2 * (kShape == Shape::fractional ? std::pow(z, -1.0 / 3) / 1.5 : 0.5 / std::sqrt(z));
    for (int i = 0; i < kSize; ++i) {
      x[i] -= alpha * ((d1 + factor * d1 * u) * u1[i] + factor * u2[i]);
      if (kShape != Shape::simplex) x[i] = std::clamp(x[i], -20.0, 20.0);
    }
    if (kShape == Shape::simplex) project_on_simplex(x);
    y += beta * (f1 - y);
    z = std::max(least_z, z + gamma * (g - z));
  }
  return x[kSize - 1];
}

}  // namespace

int main(int argc, char** argv) {
  const std::map<std::string, double (*)(long, long, const std::vector<Sample>&)> shapes = {
      {"paper", last_coordinate<Shape::paper>},
      {"simplex", last_coordinate<Shape::simplex>},
      {"fractional", last_coordinate<Shape::fractional>},
      {"softplus", last_coordinate<Shape::softplus>},
      {"decaying", last_coordinate<Shape::decaying>},
      {"table", last_coordinate<Shape::table>}};
  const auto shape = argc == 4 ? shapes.find(argv[1]) : shapes.end();
  if (shape == shapes.end()) {
    std::fputs(
        "usage: freemessage_yardstick paper|simplex|fractional|softplus|decaying|table CHAINS "
        "STEPS\n",
        stderr);
    return 2;
  }
  const long chains = std::strtol(argv[2], nullptr, 10);
  const long steps = std::strtol(argv[3], nullptr, 10);
  std::vector<Sample> table(shape->first == "table" ? kTableRows : 0);
  std::generate(table.begin(), table.end(), [dice = Dice(-1)]() mutable { return dice.sample(); });

  double sum = 0;
  const auto start = std::chrono::steady_clock::now();
#pragma omp parallel for reduction(+ : sum)
  for (long chain = 0; chain < chains; ++chain) sum += shape->second(chain, steps, table);
  const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - start;
  std::printf("mean %.5f\nchain-steps/s %.4g\n", sum / static_cast<double>(chains),
              static_cast<double>(chains * steps) / seconds.count());
}

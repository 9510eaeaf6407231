// The `auto` method and the even sampler. tests/python/test_black_boxes.py has the awkward costs.
#include <set>

#include "freemessage/detail/samplers/all.hpp"
#include "support/testing.hpp"

namespace freemessage::test {
namespace {

using detail::Even;

detail::SamplePlace<1> nth_sample(const detail::Key& key, detail::u32 replicate, detail::u64 n,
                                  int side = 0) {
  constexpr detail::u32 kBatch = 3;
  return {&key,
          detail::Phase::solve,
          n / kBatch,
          replicate,
          static_cast<detail::u32>(n % kBatch),
          kBatch,
          side};
}

TEST(EvenSampler, TakesEachRowOnceInAPassAndThenInANewOrder) {
  const detail::Key key(4);
  for (const detail::u32 rows : {1, 2, 3, 17, 64, 442, 1025}) {
    std::set<std::vector<detail::u32>> orders;
    for (detail::u64 pass = 0; pass < 3; ++pass) {
      std::vector<detail::u32> order(rows);
      for (detail::u32 n = 0; n < rows; ++n)
        order[n] = Even::row(nth_sample(key, 7, pass * rows + n), 0, rows).lane(0);
      const std::set<detail::u32> taken(order.begin(), order.end());
      EXPECT_EQ(taken.size(), rows);
      EXPECT_EQ(*taken.rbegin(), rows - 1);
      orders.insert(order);
    }
    EXPECT_TRUE(rows < 17 || orders.size() == 3) << rows;
  }
}

TEST(EvenSampler, IsUnbiasedAcrossReplicatesAndFarCloserWithinOne) {
  constexpr int kReplicates = 400, kSamples = 2000;
  const detail::Key key(9);
  // The product of a uniform of W1 and one of W2 has mean 1/4 and variance 7/144.
  const auto product = [&](detail::u32 replicate, detail::u64 n) {
    const auto draw = [&](int side) {
      return Even::words(nth_sample(key, replicate, n, side), detail::Purpose::words, 0).a.lane(0);
    };
    return draw(0) * 0x1p-32 * draw(1) * 0x1p-32;
  };
  std::vector<double> single(kReplicates), means(kReplicates);
  for (int replicate = 0; replicate < kReplicates; ++replicate) {
    single[replicate] = product(replicate, 5);
    for (int n = 0; n < kSamples; ++n) means[replicate] += product(replicate, n) / kSamples;
  }
  const double deviation = std::sqrt(7.0 / 144);
  EXPECT_NEAR(detail::moments_of(single).mean, 0.25, 4 * deviation / std::sqrt(kReplicates));
  EXPECT_NEAR(detail::moments_of(single).deviation, deviation, 0.15 * deviation);
  const detail::Moments spread = detail::moments_of(means);
  EXPECT_NEAR(spread.mean, 0.25, 4 * spread.deviation / std::sqrt(kReplicates));
  EXPECT_LT(spread.deviation, deviation / std::sqrt(kSamples) / 4);
}

TEST(Auto, NeverProbesOutsideABoxAndFindsItsCorner) {
  const std::array lower{0.0, -1e-3, 5.0, 2.0}, upper{1.0, 1e-3, 5.0, 1e6};
  size_t outside = 0;
  Study study = with(
      {}, {"solver.method=auto", "problem.dimension=4", "run.evaluations=20000",
           "domain.lower=[0, -1e-3, 5, 2]", "domain.upper=[1, 1e-3, 5, 1e6]", "run.replicates=5"});
  study.set_cost([&](const Query& query, std::span<double> costs) {
    draw_normals(query.seeds, 0, costs);
    for (size_t k = 0; k < query.points.size(); ++k)
      outside += query.points[k] >= lower[k % 4] && query.points[k] <= upper[k % 4] ? 0 : 1;
    for (size_t i = 0; i < costs.size(); ++i) {
      const auto x = query.points.subspan(4 * i, 4);
      costs[i] += x[0] - 1000 * x[1] + x[2] + std::pow(x[3] / 100 - 3, 2);
    }
  });
  const Result result = solve(study);
  EXPECT_EQ(outside, 0);
  for (size_t replicate = 0; replicate < 5; ++replicate) {
    EXPECT_THAT(result.chain(0, replicate).xavg,
                ElementsAre(DoubleNear(0, 1e-3), DoubleNear(1e-3, 1e-6), 5, DoubleNear(300, 1)));
  }
}

/// Each leads `auto` through other stages: exact, noisy, with constraints, and with integers.
const Assignments kEveryStage[] = {
    {"run.evaluations=1500"},
    {"run.evaluations=14000", "risk.measure=cvar", "domain.lower=-1", "domain.upper=9"},
    {"run.evaluations=3000", "domain.total=2", "constraint.low.output=cost",
     "constraint.low.at_least=7"},
    {"run.evaluations=2500", "domain.integer=[0, 1]"}};

TEST(Auto, KeepsItsWholeStateWhenSavedAtEveryQuery) {
  for (const Assignments& keys : kEveryStage) {
    const double noise = &keys == kEveryStage ? 0 : 0.3;
    const auto cost = [&](const Query& query, std::span<double> costs) {
      draw_normals(query.seeds, 0, costs);
      for (size_t n = 0; n < costs.size(); ++n) {
        const auto x = query.points.subspan(3 * n, 3);
        costs[n] = std::pow(x[0] - 2.2 - noise * costs[n], 2) + std::abs(x[1] - x[2]) +
                   std::pow(x[2] - 3, 2);
      }
    };
    Study study = with(with({}, {"solver.method=auto", "problem.dimension=3", "run.replicates=1",
                                 "run.record=false", "trace.points=7"}),
                       keys);
    auto solver = std::make_unique<AskTell>(study, on_cpu());
    while (!solver->done()) {
      solver = std::make_unique<AskTell>(study, on_cpu(), solver->save());
      std::vector<double> costs(solver->ask().seeds.size());
      cost(solver->ask(), costs);
      solver->tell(costs);
    }
    const Result whole = solve(study.set_cost(cost));
    EXPECT_EQ(chains_of(solver->result()), chains_of(whole)) << keys.back();
    EXPECT_EQ(traces_of(solver->result()), traces_of(whole)) << keys.back();
  }
}

TEST(LongAuto, ComesFarCloserThanAdaptiveOnData) {
  double log_gain = 0, cases = 0;
  for (const Json& optimum : optima()) {
    if (optimum["c"] != 1 || optimum["p"] != 2) continue;
    const Result result = solve(
        data_case(optimum, {"run.replicates=32", R"(sweep.solver.method=["adaptive", "auto"])"}));
    log_gain += std::log(median_gap(result, 0, optimum) / median_gap(result, 1, optimum));
    ++cases;
  }
  EXPECT_GT(std::exp(log_gain / cases), 8);
}

}  // namespace
}  // namespace freemessage::test

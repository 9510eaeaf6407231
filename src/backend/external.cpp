#include "backend/external.hpp"

#include "freemessage/detail/score.hpp"
#include "support/limits.hpp"

namespace freemessage::detail {
namespace {

using One = Lanes<double, 1>;

void evaluate(const Request& request, std::span<const double> points, std::span<const u64> seeds,
              std::span<double> costs) {
  const std::vector<std::uint64_t> copy(seeds.begin(), seeds.end());
  std::fill(costs.begin(), costs.end(), kNaN);
  request.group->problem->cost.external(
      {points, copy, request.task.shape.dimension, request.group->outputs}, costs);
}

/// Evaluates the points that are finite. The others belong to failed chains, and cost NaN.
void evaluate_finite(const Request& request, const std::vector<double>& points,
                     const std::vector<u64>& seeds, std::vector<double>& costs) {
  const auto d = static_cast<size_t>(request.task.shape.dimension);
  std::vector<size_t> rows;
  rows.reserve(seeds.size());
  for (size_t row = 0; row < seeds.size(); ++row) {
    if (std::isfinite(points[row * d])) rows.push_back(row);
  }
  if (rows.size() == seeds.size()) return evaluate(request, points, seeds, costs);
  const size_t width = 1 + request.group->outputs.size();
  std::vector<double> kept_points, kept_costs(rows.size() * width);
  std::vector<u64> kept_seeds;
  for (const size_t row : rows) {
    kept_points.insert(kept_points.end(), &points[row * d], &points[row * d] + d);
    kept_seeds.push_back(seeds[row]);
  }
  if (!rows.empty()) evaluate(request, kept_points, kept_seeds, kept_costs);
  std::fill(costs.begin(), costs.end(), kNaN);
  for (size_t i = 0; i < rows.size(); ++i)
    std::copy_n(&kept_costs[i * width], width, &costs[rows[i] * width]);
}

void finish_score(const Request& request, int chain, std::span<const double> answers) {
  const Chains& chains = request.chains;
  const Task& task = request.task;
  std::vector<double> costs;
  for (size_t at = task.scorand.output; at < answers.size(); at += 1 + task.shape.outputs)
    costs.push_back(task.scorand.of(One(answers[at])).lane(0));
  const auto settings =
      gather<Settings, One>([&](int field) { return chains.setting(chain, field); });
  Scorer<One> scorer{};
  Array<Tally<One>, kScoringBlocks> tallies;
  const auto block = [&](int b) { return tallies[b]; };
  for (int pass = 0; pass < scoring_passes(task.shape); ++pass) {
    if (pass > 0) scorer.learn(pass - 1, task.shape, settings, block);
    for (Tally<One>& tally : tallies.items) tally.begin_pass();
    for (size_t n = 0; n < costs.size(); ++n)
      scorer.add(pass, task.shape, settings, costs[n], One(0) == 0,
                 tallies.items[n % kScoringBlocks]);
  }
  scatter(scorer.result(task.shape, settings, false, block), [&](int field, const One& value) {
    chains.output[chains.index(field, chain)] = value.lane(0);
  });
  for (u32 n = 0; n < task.kept; ++n)
    chains.output[chains.index(kFields<Score> + static_cast<int>(n), chain)] = costs[n];
}

}  // namespace

void advance_external(const Request& request, const StepsWithExchange& steps) {
  const Shape& shape = request.task.shape;
  const u64 per_chain = method_facts(shape).evaluations;
  const u64 rows = per_chain * request.chains.count;
  require_memory(8.0 * static_cast<double>(rows) * (shape.dimension + 3), "one step's points",
                 "use a smaller minibatch or fewer chains");
  std::vector<double> points(rows * shape.dimension), costs(rows * (1 + shape.outputs));
  std::vector<u64> seeds(rows);
  auto answer = [&] { evaluate_finite(request, points, seeds, costs); };
  Exchange exchange{points.data(),
                    seeds.data(),
                    costs.data(),
                    static_cast<int>(per_chain),
                    shape.outputs,
                    false,
                    [](void* owner) { (*static_cast<decltype(answer)*>(owner))(); },
                    &answer};
  steps(exchange);
}

void ExternalScorer::score(const Request& request) {
  constexpr size_t kQueryValues = 1 << 20, kMostRemembered = 1 << 24;
  const Chains& chains = request.chains;
  const Task& task = request.task;
  const Shape& shape = task.shape;
  const size_t each = size_t{task.samples} * (1 + shape.outputs);
  const Key key(shape.seed);
  const auto question = [&](int chain) {
    std::vector<double> x(shape.dimension);
    for (int i = 0; i < shape.dimension; ++i) x[i] = chains.input[chains.index(i, chain)];
    return Question{request.group, shape.seed, shape.phase, task.samples, std::move(x)};
  };
  std::vector<int> asked;
  std::vector<double> points;
  std::vector<u64> seeds;
  const auto ask = [&] {
    std::vector<double> answers(asked.size() * each);
    if (!asked.empty()) evaluate(request, points, seeds, answers);
    for (size_t i = 0; i < asked.size(); ++i) {
      const auto own = std::span(answers).subspan(i * each, each);
      finish_score(request, asked[i], own);
      if (shape.limits == 0) continue;
      if ((remembered_ += each) > kMostRemembered) answers_.clear(), remembered_ = each;
      answers_[question(asked[i])].assign(own.begin(), own.end());
    }
    asked.clear(), points.clear(), seeds.clear();
  };
  for (int chain = 0; chain < chains.count; ++chain) {
    const Question own = question(chain);
    if (const auto known = answers_.find(own); task.of_limit && known != answers_.end()) {
      finish_score(request, chain, known->second);
      continue;
    }
    asked.push_back(chain);
    for (size_t n = 0; n < task.samples; ++n) {
      const auto bits =
          random_block(key, address(shape.phase, n, 0U, Words<1>(0)), stream(Purpose::words));
      seeds.push_back(u64{bits.a.lane(0)} << 32 | bits.b.lane(0));
      points.insert(points.end(), std::get<4>(own).begin(), std::get<4>(own).end());
    }
    if (points.size() >= kQueryValues) ask();
  }
  ask();
}

}  // namespace freemessage::detail

#include "run/external_scorer.hpp"

#include "backend/values.hpp"

namespace freemessage::detail {

void ExternalScorer::start_over() {
  numbers_.clear();
  answers_.clear();
  remembered_ = 0;
}

void ExternalScorer::score(const Request& request, std::span<const ChainId> chains, Errand errand) {
  constexpr size_t kQueryValues = 1 << 20, kMostRemembered = 1 << 24;
  const Task& task = request.task;
  const Shape& shape = task.shape;
  const size_t each = size_t{task.samples} * (1 + shape.outputs);
  const auto question = [&](int chain) {
    std::vector<double> x(shape.dimension);
    for (int i = 0; i < shape.dimension; ++i)
      x[i] = request.chains.input[request.chains.index(i, chain)];
    return Question{request.group, shape.seed, shape.phase, task.samples, std::move(x)};
  };
  std::vector<int> asked;
  Calls calls;
  const auto ask = [&] {
    std::vector<double> answers(asked.size() * each);
    evaluator_.call(*request.group, std::exchange(calls, {}), answers);
    for (size_t i = 0; i < asked.size(); ++i) {
      const auto own = std::span(answers).subspan(i * each, each);
      score_answers(request, asked[i], own);
      if (shape.constraints == 0) continue;
      if ((remembered_ += each) > kMostRemembered) answers_.clear(), remembered_ = each;
      answers_[question(asked[i])].assign(own.begin(), own.end());
    }
    asked.clear();
  };
  for (int chain = 0; chain < request.chains.count; ++chain) {
    const Question own = question(chain);
    if (const auto known = answers_.find(own); task.of_constraint && known != answers_.end()) {
      score_answers(request, chain, known->second);
      continue;
    }
    asked.push_back(chain);
    const auto [config, replicate] = chains[chain];
    u64& number = numbers_[{config, replicate, errand}];
    for (u32 n = 0; n < task.samples; ++n) {
      calls.add({config, replicate, errand, number++}, sample_seed(shape.seed, shape.phase, 0, n),
                std::get<std::vector<double>>(own));
    }
    if (calls.points.size() >= kQueryValues) ask();
  }
  ask();
}

}  // namespace freemessage::detail

#include "run/evaluator.hpp"

#include "backend/probes.hpp"
#include "support/stopwatch.hpp"

namespace freemessage::detail {

u64 sample_seed(u64 study_seed, Phase phase, u32 replicate, u64 sample) {
  const auto bits = random_block(Key(study_seed), address(phase, sample, 0U, Words<1>(replicate)),
                                 stream(Purpose::words));
  return u64{bits.a.lane(0)} << 32 | bits.b.lane(0);
}

void Evaluator::evaluate(const Demands& demands, Errand errand) {
  const Group& group = *demands.group;
  const size_t width = 1 + group.outputs.size();
  for (const Demand& demand : demands.each)
    demand.batch->values.resize(demand.batch->evaluations() * width);
  if (!group.problem->cost.external) return backend_.evaluate(demands);

  Calls calls;
  for (const Demand& demand : demands.each) {
    const search::Batch& batch = *demand.batch;
    u64 number = demand.first_call;
    const search::Matrix probes =
        batch.pairs.count > 0 ? spelt_out(group, demands.phase, demand) : search::Matrix();
    const search::Matrix& points = probes.empty() ? batch.points : probes;
    for (u32 n = 0; n < batch.samples; ++n) {
      u64 seed = 0;
      for (int point = 0; point < batch.size(); ++point) {
        if (point == 0 || !probes.empty())
          seed = sample_seed(group.shape.seed, demands.phase, demand.replicate,
                             batch.sample_of(point, n));
        calls.add({demand.config, demand.replicate, errand, number++}, seed, points[point]);
      }
    }
  }
  std::vector<double> answers(calls.ids.size() * width);
  call(group, calls, answers);
  const double* answer = answers.data();
  for (const Demand& demand : demands.each) {
    search::Batch& batch = *demand.batch;
    for (u32 n = 0; n < batch.samples; ++n) {
      for (size_t row = 0; row < batch.size() * width; ++row)
        batch.values[row * batch.samples + n] = *answer++;
    }
  }
}

const Call* Evaluator::recall(const CallId& id, u64 seed, std::span<const double> point) const {
  for (auto [entry, last] = calls_->equal_range(id); entry != last; ++entry) {
    if (entry->second.seed == seed && std::ranges::equal(entry->second.point(), point))
      return &entry->second;
  }
  return nullptr;
}

void Evaluator::call(const Group& group, const Calls& calls, std::span<double> answers) {
  if (const auto& variables = group.problem->variables.converted; variables.empty()) {
    call_or_recall(group, calls, answers);
  } else {
    Calls own = calls;
    const size_t d = group.shape.dimension;
    for (size_t at = 0; at < own.points.size(); at += d)
      to_users_units(variables, std::span(own.points).subspan(at, d));
    call_or_recall(group, own, answers);
  }
  note_costs(group, answers);
}

bool Evaluator::call_directly(const Group& group, const Query& query, std::span<double> answers) {
  if (calls_ != nullptr || !group.problem->variables.converted.empty()) return false;
  std::ranges::fill(answers, kNaN);
  backend_.call(group, query, answers);
  note_costs(group, answers);
  return true;
}

void Evaluator::note_costs(const Group& group, std::span<const double> answers) {
  double total = 0, count = 0;
  for (size_t at = 0; at < answers.size(); at += 1 + group.outputs.size()) {
    if (std::isfinite(answers[at])) total += answers[at], ++count;
  }
  latest_cost_ = total / count;
}

void Evaluator::call_or_recall(const Group& group, const Calls& calls, std::span<double> answers) {
  std::ranges::fill(answers, kNaN);
  if (calls.ids.empty()) return;
  if (calls_ == nullptr) return backend_.call(group, calls.query(group), answers);

  const auto d = static_cast<size_t>(group.shape.dimension);
  const size_t width = 1 + group.outputs.size();
  const auto seed_of = [&](size_t row) {
    return group.problem->cost.program ? seed_for_a_program(calls.seeds[row]) : calls.seeds[row];
  };
  const auto point_of = [&](size_t row) { return std::span(calls.points).subspan(row * d, d); };
  Calls unpaid;
  std::vector<size_t> rows;
  for (size_t row = 0; row < calls.ids.size(); ++row) {
    if (const Call* known = recall(calls.ids[row], seed_of(row), point_of(row))) {
      std::ranges::copy(known->values(), &answers[row * width]);
    } else {
      unpaid.add(calls.ids[row], calls.seeds[row], point_of(row));
      rows.push_back(row);
    }
  }
  if (rows.empty()) return;

  std::vector<double> fresh(rows.size() * width, kNaN);
  std::vector<bool> is_kept(rows.size());
  const std::function<void(size_t, double)> keep = [&](size_t n, double seconds) {
    if (is_kept.at(n)) return;
    is_kept[n] = true;
    const auto values = std::span(fresh).subspan(n * width, width);
    std::ranges::copy(values, &answers[rows[n] * width]);
    Call call{seed_of(rows[n]), seconds, static_cast<u32>(d), std::vector<double>(d + width)};
    std::ranges::copy(values, std::ranges::copy(point_of(rows[n]), call.numbers.begin()).out);
    const auto entry = calls_->emplace(unpaid.ids[n], std::move(call));
    if (log_ != nullptr) log_->append(entry->first, entry->second);
  };
  Query query = unpaid.query(group);
  query.answered = &keep;
  const Stopwatch watch;
  backend_.call(group, query, fresh);
  const double each = watch.seconds() / static_cast<double>(rows.size());
  for (size_t n = 0; n < rows.size(); ++n) keep(n, each);
}

void Evaluator::strike(const std::vector<StrayLine::Answer>& doubted) {
  if (calls_ == nullptr) return;
  std::erase_if(*calls_, [&](const auto& entry) {
    return std::ranges::any_of(doubted, [&](const StrayLine::Answer& answer) {
      const double cost = entry.second.values()[0];
      return answer.seed == entry.second.seed &&
             (answer.cost == cost || (std::isnan(answer.cost) && std::isnan(cost)));
    });
  });
  if (log_ != nullptr) log_->rewrite();
}

}  // namespace freemessage::detail

#include "backend/values.hpp"

#include "backend/probe_requests.hpp"

namespace freemessage::detail {
namespace {

/// Long enough to repay sending a point, and short enough that one point keeps many ranks busy.
constexpr u32 kLongestRun = 256;

struct PointRun {
  const Demand* demand;
  int point;
  u32 first;  // of the batch's samples
};

void evaluate_runs(Backend& backend, const Demands& demands, u32 samples,
                   std::span<const PointRun> runs) {
  const Task task{.shape = valuation_shape(*demands.group, demands.phase),
                  .work = Work::values,
                  .samples = samples};
  const size_t count = runs.size(), d = task.shape.dimension, width = 1 + task.shape.outputs;
  std::vector<double> settings, input(count * task.input_fields()),
      output(count * task.output_fields());
  std::vector<u32> rows, replicates;
  std::map<u32, u32> row_of;
  for (size_t n = 0; n < count; ++n) {
    const Demand& demand = *runs[n].demand;
    const auto [row, fresh] = row_of.try_emplace(demand.config, static_cast<u32>(row_of.size()));
    if (fresh) {
      settings.resize(settings.size() + kFields<Settings>);  // which no cost reads
      settings.insert(settings.end(), demand.parameters, demand.parameters + task.shape.parameters);
    }
    rows.push_back(row->second);
    replicates.push_back(demand.replicate);
    for (size_t i = 0; i < d; ++i) input[i * count + n] = demand.batch->points[runs[n].point][i];
    input[d * count + n] = static_cast<double>(demand.batch->first_sample + runs[n].first);
  }
  backend.execute({demands.group,
                   task,
                   {static_cast<int>(count), kFields<Settings> + task.shape.parameters, rows.data(),
                    replicates.data(), settings.data(), input.data(), output.data()},
                   settings.size()});
  for (size_t n = 0; n < count; ++n) {
    search::Batch& batch = *runs[n].demand->batch;
    for (size_t k = 0; k < width; ++k) {
      double* values = &batch.values[(runs[n].point * width + k) * batch.samples + runs[n].first];
      for (u32 s = 0; s < samples; ++s) values[s] = output[(k * samples + s) * count + n];
    }
  }
}

}  // namespace

Shape valuation_shape(const Group& group, Phase phase) {
  Shape shape = group.shape;
  shape.phase = phase;
  shape.batch = kSamplesInAStep;
  shape.directions = 1;
  shape.keep_to_philox();
  if (group.search == nullptr) shape.sampler = Even::kId;  // the audit's search
  return shape;
}

void evaluate_by_requests(Backend& backend, const Demands& demands) {
  constexpr size_t kMostValues = 1 << 23;  // in a request
  probe_by_requests(backend, demands);
  std::map<u32, std::vector<PointRun>> by_length;
  for (const Demand& demand : demands.each) {
    const search::Batch& batch = *demand.batch;
    for (u32 first = 0; batch.pairs.count == 0 && first < batch.samples; first += kLongestRun) {
      std::vector<PointRun>& runs = by_length[std::min(kLongestRun, batch.samples - first)];
      for (int point = 0; point < batch.points.rows(); ++point)
        runs.push_back({&demand, point, first});
    }
  }
  const Shape& shape = demands.group->shape;
  for (const auto& [samples, runs] : by_length) {
    const size_t at_once = 1 + kMostValues / (shape.dimension + samples * (1 + shape.outputs));
    for (size_t first = 0; first < runs.size(); first += at_once) {
      evaluate_runs(backend, demands, samples,
                    std::span(runs).subspan(first, std::min(at_once, runs.size() - first)));
    }
  }
}

void score_answers(const Request& request, int chain, std::span<const double> answers) {
  const Chains& chains = request.chains;
  const Task& task = request.task;
  const search::Criterion criterion{task.shape, gather<Settings, double>([&](int field) {
                                      return chains.setting(chain, field);
                                    })};
  std::vector<double> costs;
  for (size_t at = task.scored.output; at < answers.size(); at += 1 + task.shape.outputs)
    costs.push_back(task.scored.of(Lanes<double, 1>(answers[at])).lane(0));
  scatter(criterion.score(costs),
          [&](int field, double value) { chains.output[chains.index(field, chain)] = value; });
  for (u32 n = 0; n < task.kept; ++n)
    chains.output[chains.index(kFields<Score> + static_cast<int>(n), chain)] = costs[n];
}

void evaluate_for_request(Backend& backend, const Request& request) {
  const Chains& chains = request.chains;
  const int d = request.task.shape.dimension, fields = request.task.output_fields();
  std::vector<search::Batch> batches;
  batches.reserve(chains.count);  // so that the demands' pointers hold
  std::vector<Demand> each;
  search::Vector point(d);
  for (int n = 0; n < chains.count; ++n) {
    const auto first = static_cast<u64>(chains.input[chains.index(d, n)]);
    if (n == 0 || first != batches.back().first_sample || chains.config[n] != each.back().config ||
        chains.replicate[n] != each.back().replicate) {
      batches.push_back({{}, first, request.task.samples});
      each.push_back(
          {chains.config[n], chains.replicate[n],
           chains.settings + size_t{chains.config[n]} * chains.settings_size + kFields<Settings>,
           &batches.back()});
    }
    for (int i = 0; i < d; ++i) point[i] = chains.input[chains.index(i, n)];
    batches.back().points.append(point);
    batches.back().values.resize(batches.back().values.size() + fields);
  }
  backend.evaluate({request.group, request.task.shape.phase, each});
  int n = 0;
  for (const search::Batch& batch : batches) n = write_outputs(chains, n, fields, batch);
}

int write_outputs(const Chains& chains, int first, int fields, const search::Batch& batch) {
  int chain = first;
  for (size_t at = 0; at < batch.values.size(); ++chain) {
    for (int field = 0; field < fields; ++field)
      chains.output[chains.index(field, chain)] = batch.values[at++];
  }
  return chain;
}

}  // namespace freemessage::detail

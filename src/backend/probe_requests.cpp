#include "backend/probe_requests.hpp"

#include "backend/values.hpp"

namespace freemessage::detail {
namespace {

void probe_alike(Backend& backend, const Demands& demands, std::span<const Demand* const> alike) {
  const search::Batch& model = *alike[0]->batch;
  const Task task{.shape = valuation_shape(*demands.group, demands.phase),
                  .work = Work::probes,
                  .samples = model.samples,
                  .rank = model.pairs.rank,
                  .has_given_direction = model.points.rows() > 1};
  std::vector<double> settings;
  std::vector<u32> rows, replicates;
  for (u32 row = 0; row < alike.size(); ++row) {
    const Demand& demand = *alike[row];
    const search::Batch& batch = *demand.batch;
    settings.resize(settings.size() + kFields<Settings>);  // which no cost reads
    settings.insert(settings.end(), demand.parameters, demand.parameters + task.shape.parameters);
    settings.insert(settings.end(), {batch.pairs.width, batch.pairs.unit});
    std::ranges::copy(batch.points.numbers(), std::back_inserter(settings));
    rows.insert(rows.end(), batch.pairs.count, row);
    replicates.insert(replicates.end(), batch.pairs.count, demand.replicate);
  }
  const size_t count = rows.size(), fields = task.output_fields();
  std::vector<double> input(count * task.input_fields()), output(count * fields);
  const auto each_pair = [&](auto use) {
    size_t chain = 0;
    for (const Demand* demand : alike) {
      for (int pair = 0; pair < demand->batch->pairs.count; ++pair)
        use(chain++, *demand->batch, pair);
    }
  };
  each_pair([&](size_t chain, const search::Batch& batch, int pair) {
    input[chain] = static_cast<double>(batch.pairs.first + pair);
    for (u32 n = 0; n < task.samples; ++n)
      input[(1 + n) * count + chain] = static_cast<double>(batch.sample_of(2 * pair, n));
  });
  backend.execute({demands.group,
                   task,
                   {static_cast<int>(count), task.settings_size(), rows.data(), replicates.data(),
                    settings.data(), input.data(), output.data()},
                   settings.size()});
  each_pair([&](size_t chain, search::Batch& batch, int pair) {
    for (size_t k = 0; k < fields; ++k) batch.values[pair * fields + k] = output[k * count + chain];
  });
}

}  // namespace

void probe_by_requests(Backend& backend, const Demands& demands) {
  constexpr size_t kMostCoordinates = 1 << 23;  // in the centres of a request
  std::map<std::tuple<u32, int, int>, std::vector<const Demand*>> kinds;
  for (const Demand& demand : demands.each) {
    const search::Batch& batch = *demand.batch;
    if (batch.pairs.count > 0)
      kinds[{batch.samples, batch.pairs.rank, batch.points.rows()}].push_back(&demand);
  }
  const size_t at_once = 1 + kMostCoordinates / demands.group->shape.dimension;
  for (const auto& [kind, alike] : kinds) {
    for (size_t first = 0; first < alike.size(); first += at_once)
      probe_alike(backend, demands,
                  std::span(alike).subspan(first, std::min(at_once, alike.size() - first)));
  }
}

RequestedPairs::RequestedPairs(const Request& request) : request_(request) {
  const Chains& chains = request.chains;
  const Task& task = request.task;
  const auto number = [&](int field, int chain) {
    return static_cast<u64>(chains.input[chains.index(field, chain)]);
  };
  for (int chain = 0; chain < chains.count; ++chain) {
    const u32 row = chains.config[chain];
    if (chain == 0 || row != each_.back().config) {
      const double* settings = chains.settings + size_t{row} * chains.settings_size;
      const double* own = settings + kFields<Settings> + task.shape.parameters;
      batches_.push_back({{task.shape.dimension, {own + 2, settings + chains.settings_size}},
                          number(1, chain) / kSamplesInAStep * kSamplesInAStep,
                          task.samples,
                          {},
                          {0, number(0, chain), own[0], own[1], task.rank}});
      each_.push_back(
          {row, chains.replicate[chain], settings + kFields<Settings>, &batches_.back()});
    }
    search::Batch& batch = batches_.back();
    ++batch.pairs.count;
    for (u32 n = 1; n <= task.samples; ++n)
      batch.pairs.picks.push_back(number(static_cast<int>(n), chain) % kSamplesInAStep);
    batch.values.resize(batch.values.size() + task.output_fields());
  }
}

void RequestedPairs::answer() const {
  int chain = 0;
  for (const search::Batch& batch : batches_)
    chain = write_outputs(request_.chains, chain, request_.task.output_fields(), batch);
}

}  // namespace freemessage::detail

#include "backend/cpu_alone.hpp"

#include "backend/probes.hpp"
#include "backend/values.hpp"
#include "freemessage/detail/noise.hpp"
#include "support/parallel.hpp"

namespace freemessage::detail {
namespace {

/// The cost and then the outputs, `stride` apart.
template <class T>
void evaluate_once(const CpuContext& context, const LoneEvaluation<T>& evaluation, const T* x,
                   double* out, size_t stride) {
  if (__atomic_load_n(context.stop, __ATOMIC_RELAXED) != 0) throw Stopped{};
  std::vector<T> values(1 + evaluation.shape->outputs);
  entries<T>(*context.cost).alone(&evaluation, x, values.data());
  for (size_t k = 0; k < values.size(); ++k) out[k * stride] = values[k];
}

}  // namespace

template <class T>
void evaluate_alone(const Demands& demands, const Demand& demand, const CpuContext& context,
                    const Isa& isa, int threads) {
  const Group& group = *demands.group;
  const Shape shape = valuation_shape(group, demands.phase);
  const Table<T> table = group.problem->dataset.training.table<T>();
  search::Batch& batch = *demand.batch;
  const auto evaluate = [&](const std::vector<T>& x, int point, u32 n) {
    const u64 sample = batch.sample_of(point, n);
    evaluate_once<T>(context,
                     {&shape, table, demand.parameters, demand.replicate, sample / kSamplesInAStep,
                      static_cast<u32>(sample % kSamplesInAStep), kAnyRow},
                     x.data(),
                     &batch.values[size_t{batch.samples} * (1 + shape.outputs) * point + n],
                     batch.samples);
  };
  if (batch.pairs.count == 0) {
    for (int point = 0; point < batch.size(); ++point) {
      const std::vector<T> x = HostProbes<T>::padded(batch.points[point]);
      parallel_for(static_cast<int>(batch.samples), threads, [&](int n) { evaluate(x, point, n); });
    }
    return;
  }
  const HostProbes<T> probes(group, demands.phase, demand);
  const int parts = std::min(threads, batch.pairs.count);
  parallel_for(parts, threads, [&](int part) {
    std::vector<T> both[2] = {std::vector<T>(probes.length()), std::vector<T>(probes.length())};
    for (int pair = part; pair < batch.pairs.count; pair += parts) {
      entries<T>(isa.engine()).spell_out(probes.get(), pair, both[0].data(), both[1].data());
      for (const int side : {0, 1}) {
        for (u32 n = 0; n < batch.samples; ++n) evaluate(both[side], 2 * pair + side, n);
      }
    }
  });
}

template void evaluate_alone<float>(const Demands&, const Demand&, const CpuContext&, const Isa&,
                                    int);
template void evaluate_alone<double>(const Demands&, const Demand&, const CpuContext&, const Isa&,
                                     int);

void score_alone(const Request& request, const CpuContext& context, int threads) {
  const Chains& chains = request.chains;
  const Task& task = request.task;
  const size_t width = 1 + task.shape.outputs;
  std::vector<double> copy, answers(task.samples * width);
  for (int chain = 0; chain < chains.count; ++chain) {
    for (int i = 0; chains.count > 1 && i < task.shape.dimension; ++i)
      copy.push_back(chains.input[chains.index(i, chain)]);
    const double* parameters =
        chains.settings + size_t{chains.config[chain]} * chains.settings_size + kFields<Settings>;
    parallel_for(static_cast<int>(task.samples), threads, [&](int number) {
      const auto n = static_cast<u32>(number);
      evaluate_once<double>(context,
                            {&task.shape, request.rows().table<double>(), parameters,
                             n % kScoringBlocks, n / kScoringBlocks, 0, task.exact ? n : kAnyRow},
                            copy.empty() ? chains.input : copy.data(), &answers[n * width], 1);
    });
    score_answers(request, chain, answers);
    copy.clear();
  }
}

}  // namespace freemessage::detail

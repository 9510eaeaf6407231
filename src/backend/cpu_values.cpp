#include "backend/cpu_values.hpp"

#include "backend/values.hpp"
#include "support/parallel.hpp"
#include "support/stopwatch.hpp"

namespace freemessage::detail {
namespace {

/// Cuts a valuation into about so many pieces, along its longer side. `grain` fills the lanes.
template <class T>
void cut_into(std::vector<Valuation<T>>& pieces, const Valuation<T>& whole, int parts, int grain) {
  const bool by_samples = whole.samples >= static_cast<u32>(whole.count);
  const i64 length = by_samples ? whole.samples : whole.count;
  const i64 size = ((length + parts - 1) / parts + grain - 1) / grain * grain;
  for (i64 first = 0; first < length; first += size) {
    Valuation<T>& piece = pieces.emplace_back(whole);
    if (by_samples) {
      piece.first_sample += first;
      piece.samples = static_cast<u32>(std::min(size, length - first));
      piece.values += first;
    } else {
      piece.points += first * whole.shape.dimension;
      piece.count = static_cast<int>(std::min(size, length - first));
      piece.values += first * whole.stride * (1 + whole.shape.outputs);
    }
  }
}

}  // namespace

void CpuValues::evaluate(const Demands& demands, const CpuContext& context, const Isa& isa,
                         int threads) {
  if (demands.group->single_precision)
    evaluate_in<float>(demands, context, isa, threads);
  else
    evaluate_in<double>(demands, context, isa, threads);
}

template <class T>
void CpuValues::evaluate_in(const Demands& demands, const CpuContext& context, const Isa& isa,
                            int threads) {
  constexpr double kSecondsWorthAThread = 5e-6;  // a few times what it takes to wake one
  const Problem& problem = *demands.group->problem;
  const auto kernel = entries<T>(isa.engine()).evaluate;
  const auto valuation = [&](const Demand& demand) {
    search::Batch& batch = *demand.batch;
    return Valuation<T>{valuation_shape(*demands.group, demands.phase),
                        problem.dataset.training.table<T>(),
                        demand.parameters,
                        demand.replicate,
                        batch.first_sample,
                        batch.samples,
                        batch.points.numbers().data(),
                        batch.points.rows(),
                        batch.values.data(),
                        batch.samples};
  };
  if (threads == 1) {
    for (const Demand& demand : demands.each) kernel(context, valuation(demand));
    return;
  }
  double total = 0;
  for (const Demand& demand : demands.each)
    total += static_cast<double>(demand.batch->evaluations());
  double& seconds = seconds_[&problem];
  const int used =
      static_cast<int>(std::clamp<double>(total * seconds / kSecondsWorthAThread, 1, threads));
  std::vector<Valuation<T>> pieces;
  for (const Demand& demand : demands.each) {
    // A scalar cost takes its lanes one by one, so even a single evaluation is a thread's work.
    const double share = static_cast<double>(demand.batch->evaluations()) / total;
    cut_into(pieces, valuation(demand), static_cast<int>(std::ceil(share * used)),
             problem.cost.facts.generic ? isa.width : 1);
  }
  const Stopwatch watch;
  parallel_for(static_cast<int>(pieces.size()), used, [&](int n) { kernel(context, pieces[n]); });
  seconds = watch.seconds() * std::min<double>(used, static_cast<double>(pieces.size())) / total;
}

}  // namespace freemessage::detail

#include "backend/cpu_values.hpp"

#include <list>

#include "backend/cpu_alone.hpp"
#include "backend/probes.hpp"
#include "backend/values.hpp"
#include "freemessage/detail/bundle.hpp"
#include "support/parallel.hpp"
#include "support/stopwatch.hpp"

namespace freemessage::detail {
namespace {

i64 length_of_pieces(i64 whole, int parts, int grain) {
  return ((whole + parts - 1) / parts + grain - 1) / grain * grain;
}

/// Cuts a valuation into about so many pieces, along its longer side. `grain` fills the lanes.
template <class T>
void cut_into(std::vector<Probing<T>>& pieces, const Probing<T>& whole, int parts, int grain) {
  const bool by_samples = whole.samples >= static_cast<u32>(whole.count);
  const i64 length = by_samples ? whole.samples : whole.count;
  const i64 size = length_of_pieces(length, parts, grain);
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

/// The same for pairs. Their samples are cut only if need be, since each piece draws its
/// directions.
template <class T>
void cut_pairs_into(std::vector<Probing<T>>& pieces, const Probing<T>& whole, int parts,
                    int lanes) {
  const auto pairs = static_cast<int>(length_of_pieces(whole.count, parts, std::max(1, lanes / 2)));
  const auto samples = static_cast<u32>(
      length_of_pieces(whole.samples, divide_up(parts, divide_up(whole.count, pairs)), kBundled));
  for (int pair = 0; pair < whole.count; pair += pairs) {
    for (u32 n = 0; n < whole.samples; n += samples) {
      Probing<T>& piece = pieces.emplace_back(whole);
      piece.count = std::min(pairs, whole.count - pair);
      piece.samples = std::min(samples, whole.samples - n);
      piece.probes.first += pair;
      piece.picks += pair * whole.stride + n;
      piece.values += 2 * pair * whole.stride * (1 + whole.shape.outputs) + n;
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
  const auto& kernels = entries<T>(isa.engine());
  const CpuCost::Entries& cost = entries<T>(*context.cost);
  double total = 0;
  for (const Demand& demand : demands.each)
    total += static_cast<double>(demand.batch->evaluations());
  // Demands that stay on their thread come several at once, and so must not touch the members.
  const int used = threads == 1
                       ? 1
                       : static_cast<int>(std::clamp<double>(
                             total * seconds_[&problem] / kSecondsWorthAThread, 1, threads));
  // A scalar cost takes its lanes one by one, so even a single evaluation is a thread's work.
  const int lanes = problem.cost.facts.generic ? isa.width : 1;
  std::list<HostProbes<T>> probes;
  std::vector<Probing<T>> pieces;
  for (const Demand& demand : demands.each) {
    search::Batch& batch = *demand.batch;
    if (cost.alone != nullptr && batch.pairs.rank == 0) {
      evaluate_alone<T>(demands, demand, context, isa, threads);
      continue;
    }
    const Valuation<T> whole{valuation_shape(*demands.group, demands.phase),
                             problem.dataset.training.table<T>(),
                             demand.parameters,
                             demand.replicate,
                             batch.first_sample,
                             batch.samples,
                             batch.points.numbers().data(),
                             batch.pairs.count > 0 ? batch.pairs.count : batch.size(),
                             batch.values.data(),
                             batch.samples};
    const auto parts =
        static_cast<int>(std::ceil(static_cast<double>(batch.evaluations()) / total * used));
    if (batch.pairs.count > 0) {
      probes.emplace_back(*demands.group, demands.phase, demand);
      cut_pairs_into<T>(pieces, {whole, probes.back().get(), batch.pairs.picks.data()}, parts,
                        lanes);
    } else if (threads == 1) {
      kernels.evaluate(context, whole);
    } else {
      cut_into<T>(pieces, {whole, {}, nullptr}, parts, cost.bundle ? kBundled * lanes : lanes);
    }
  }
  if (pieces.empty()) return;
  const Stopwatch watch;
  parallel_for(static_cast<int>(pieces.size()), used, [&](int n) {
    pieces[n].picks ? kernels.probe(context, pieces[n]) : kernels.evaluate(context, pieces[n]);
  });
  if (threads == 1) return;
  seconds_[&problem] =
      watch.seconds() * std::min<double>(used, static_cast<double>(pieces.size())) / total;
}

}  // namespace freemessage::detail

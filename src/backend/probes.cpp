#include "backend/probes.hpp"

#include "support/parallel.hpp"

namespace freemessage::detail {
namespace {

constexpr double kNormalsWorthAThread = 2e4;  // several times what it takes to wake one

const CpuEngine& any_engine() { return select_isa("auto").engine(); }  // all give the same bits

int in_whole_pieces(int count) { return divide_up(count, kDirectionPiece) * kDirectionPiece; }

/// Puts the sum of the weighted A B' / sqrt(rank) in each matrix's place.
void add_up_matrices(const Matrices& matrices, const DirectionSource& source, int rank, u64 first,
                     std::span<const float> weights, int threads, float* sums) {
  const int factors = matrices.factors_before(matrices.count, rank), width = factors / rank;
  const int count = static_cast<int>(weights.size());
  // A row for each direction and column of the factors.
  std::vector<float> columns(static_cast<size_t>(count) * factors);
  parallel_for(count, threads, [&](int n) {
    std::vector<float> drawn(in_whole_pieces(factors));
    const float one = 1, weight = weights[n] / std::sqrt(static_cast<float>(rank));
    any_engine().add_up(source, DirectionStream::factors, first + n, &one, 1, 0, factors,
                        drawn.data());
    for (int m = 0; m < matrices.count; ++m) {
      const int left = matrices.factors_before(m, rank);
      for (int i = 0; i < rank * matrices.at[m].rows; ++i) drawn[left + i] *= weight;
    }
    for (int r = 0; r < rank; ++r) {
      float* row = &columns[static_cast<size_t>(n * rank + r) * width];
      for (int i = 0; i < width; ++i) row[i] = drawn[i * rank + r];
    }
  });
  for (int m = 0; m < matrices.count; ++m) {
    const auto [offset, rows, length] = matrices.at[m];
    const float* a = &columns[matrices.factors_before(m, 1)];
    const int parts = std::min(threads, divide_up(rows, 16));
    parallel_for(parts, threads, [&, offset = offset, rows = rows, length = length](int part) {
      const int from = rows * part / parts, to = rows * (part + 1) / parts;
      any_engine().add_outer(a + from, a + rows, width, count * rank, to - from, length,
                             sums + offset + static_cast<size_t>(from) * length);
    });
  }
}

}  // namespace

search::Matrix spelt_out(const Group& group, Phase phase, const Demand& demand) {
  const HostProbes<double> probes(group, phase, demand);
  search::Matrix points(demand.batch->size(), group.shape.dimension);
  search::Vector ahead(probes.length()), behind(probes.length());
  for (int pair = 0; pair < demand.batch->pairs.count; ++pair) {
    any_engine().f64.spell_out(probes.get(), pair, ahead.data(), behind.data());
    std::copy_n(ahead.begin(), points.columns(), points[2 * pair].begin());
    std::copy_n(behind.begin(), points.columns(), points[2 * pair + 1].begin());
  }
  return points;
}

std::vector<float> add_up_on_host(const DirectionSum& sum, int threads) {
  const DirectionSource& source = sum.source;
  const u64 first = sum.first;
  const int d = sum.group->shape.dimension, count = search::length(sum.weights), rank = sum.rank;
  const Matrices& matrices = sum.group->problem->cost.facts.matrices;
  const std::vector<float> rounded(sum.weights.begin(), sum.weights.end());
  std::vector<float> sums(in_whole_pieces(d));
  if (static_cast<double>(d) * count < kNormalsWorthAThread) threads = 1;
  const CpuEngine& engine = any_engine();
  parallel_for(divide_up(d, kDirectionPiece), threads, [&](int piece) {
    const int from = piece * kDirectionPiece, length = std::min(kDirectionPiece, d - from);
    const int place = rank > 0 ? matrices.place_in_probe(from, rank) : 0;
    if (place >= 0 || place != matrices.place_in_probe(from + length - 1, rank))
      engine.add_up(source, DirectionStream::coordinates, first, rounded.data(), count, from,
                    length, &sums[from]);
  });
  if (rank > 0) add_up_matrices(matrices, source, rank, first, rounded, threads, sums.data());
  sums.resize(d);
  return sums;
}

}  // namespace freemessage::detail

// The host's part in a batch of pairs: its numbers as the kernels take them, and sums of
// directions.
#pragma once

#include "backend/backend.hpp"

namespace freemessage::detail {

/// Owns what its Probes point to.
template <class T>
class HostProbes {
 public:
  HostProbes(const Group& group, Phase phase, const Demand& demand)
      : centre_(padded(demand.batch->points[0])) {
    const search::Batch& batch = *demand.batch;
    const int d = group.shape.dimension;
    if (batch.points.rows() > 1) given_ = padded(batch.points[1]);
    if (group.shape.domain == Box::kId) {
      lower_ = padded(std::span(group.geometry).first(d));
      upper_ = padded(std::span(group.geometry).subspan(d, d));
    }
    const auto start = [](const std::vector<T>& own) { return own.empty() ? nullptr : own.data(); };
    probes_ = {{group.shape.seed, phase, demand.replicate},
               batch.pairs.first,
               d,
               batch.pairs.rank,
               &group.problem->cost.facts.matrices,
               static_cast<T>(batch.pairs.width),
               static_cast<T>(batch.pairs.unit),
               centre_.data(),
               start(given_),
               start(lower_),
               start(upper_)};
  }
  HostProbes(const HostProbes&) = delete;
  HostProbes& operator=(const HostProbes&) = delete;

  [[nodiscard]] const Probes<T>& get() const { return probes_; }
  /// Of an array that takes one probe.
  [[nodiscard]] size_t length() const { return centre_.size(); }

  static std::vector<T> padded(search::ConstRow numbers) {
    std::vector<T> own(size_t{kDirectionPiece} *
                       divide_up(search::length(numbers), kDirectionPiece));
    std::ranges::transform(numbers, own.begin(), [](double x) { return static_cast<T>(x); });
    return own;
  }

 private:
  std::vector<T> centre_, given_, lower_, upper_;
  Probes<T> probes_{};
};

/// The points of a batch of pairs, in f64, for a function or a program.
search::Matrix spelt_out(const Group& group, Phase phase, const Demand& demand);

std::vector<float> add_up_on_host(const DirectionSum& sum, int threads);

}  // namespace freemessage::detail

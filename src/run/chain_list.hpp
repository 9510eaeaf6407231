// Chains of one group, as a back end takes them, and how they start.
#pragma once

#include "backend/backend.hpp"
#include "results/tile.hpp"

namespace freemessage::detail {

/// Gives a chain's point.
using PointOf = std::function<void(size_t chain, std::span<double> out)>;

/// The arrays that tell a back end who the chains are.
class ChainList {
 public:
  /// `adjust` may change each configuration's settings.
  ChainList(const Plan& plan, std::span<const ChainId> chains,
            const std::function<void(Settings<double>&)>& adjust = {});

  [[nodiscard]] Request request(const Task& task, const std::vector<double>& input,
                                std::vector<double>& output) const;
  [[nodiscard]] Settings<double> settings(size_t chain) const;
  [[nodiscard]] const Group& group() const { return *group_; }

 private:
  const Group* group_;
  int settings_size_;
  std::vector<u32> rows_, replicates_;
  std::vector<double> settings_;
};

/// Where the listed chains of one group start. The list must outlive the result.
PointOf starting_points(const Plan& plan, const std::vector<ChainId>& chains);

/// The listed chains at step 0, each at its configuration's start. The state takes over `memory`,
/// whatever it holds, which spares it the faults of fresh pages.
Tile start_tile(const Plan& plan, const std::vector<ChainId>& chains,
                std::vector<double> memory = {});

/// The same for any shape and any points.
Tile start_tile(const std::vector<ChainId>& chains, const ChainList& list, const Shape& shape,
                const PointOf& start, std::vector<double> memory = {});

}  // namespace freemessage::detail

// Chains of one group that run together.
#pragma once

#include "backend/backend.hpp"

namespace freemessage::detail {

struct ChainId {
  u32 config, replicate;
};

/// A tile under way, as checkpoints store it.
struct Tile {
  std::vector<ChainId> chains;
  u64 step = 0;
  std::vector<double> state;  // [field][chain]

  double& at(int field, size_t chain) { return state[field * chains.size() + chain]; }
  [[nodiscard]] double at(int field, size_t chain) const {
    return state[field * chains.size() + chain];
  }
  [[nodiscard]] Scalars<double> scalars(size_t chain) const {
    return gather<Scalars, double>([&](int field) { return at(field, chain); });
  }
  void last_iterate(size_t chain, std::span<double> out) const;
  /// Projected, since rounding could leave it just outside the domain.
  void averaged_iterate(const Plan& plan, const Shape& shape, size_t chain,
                        std::span<double> out) const;
};

/// Gives a chain's point.
using PointOf = std::function<void(size_t chain, std::span<double> out)>;

/// The arrays that tell a back end who the chains are.
class Roster {
 public:
  /// `adjust` may change each configuration's settings.
  Roster(const Plan& plan, std::span<const ChainId> chains,
         const std::function<void(Settings<double>&)>& adjust = {});

  [[nodiscard]] Request request(const Order& order, const std::vector<double>& input,
                                std::vector<double>& output) const;
  [[nodiscard]] Settings<double> settings(size_t chain) const;

 private:
  const Group* group_;
  std::vector<u32> rows_, replicates_;
  std::vector<double> settings_;
};

/// A chain's starting point under its configuration.
void starting_point(const Plan& plan, ChainId chain, std::span<double> out);

Tile start_tile(const Plan& plan, std::vector<ChainId> chains, const Roster& roster,
                const PointOf& start);

}  // namespace freemessage::detail

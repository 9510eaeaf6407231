// Chains that run together, with their state as checkpoints store it: by name.
#pragma once

#include "search/archive.hpp"
#include "support/json.hpp"

namespace freemessage::detail {

struct ChainId {
  u32 config, replicate;
};

/// A number or a vector of a chain's state, such as "risk.y" or "chain.x".
struct StateField {
  std::string name;
  u64 size = 1;

  bool operator==(const StateField&) const = default;
  FM_JSON_FIELDS(name, size)
};
using StateLayout = std::vector<StateField>;

/// The numbers in one chain's state.
size_t state_size(const StateLayout& layout);

/// Chains of one group, all at the same step.
struct Tile {
  std::vector<ChainId> chains;
  u64 step = 0;
  StateLayout layout;
  std::vector<double> state;  // [number of the layout][chain]
  std::vector<search::NamedNumbers>
      searches{};  // the rest of each chain's state, if it is a search

  double& at(size_t number, size_t chain) { return state[number * chains.size() + chain]; }
  [[nodiscard]] double at(size_t number, size_t chain) const {
    return state[number * chains.size() + chain];
  }

  /// Empty if the layout has no such field.
  [[nodiscard]] std::vector<double> field(std::string_view name, size_t chain) const;

  /// It does nothing if the layout has no such field.
  void set_field(std::string_view name, size_t chain, std::span<const double> numbers);

  /// Takes the step and the state of `stored`, which has the same chains and perhaps an older
  /// layout. A field that `stored` lacks keeps its value, and one that this layout lacks is
  /// dropped.
  void continue_from(const Tile& stored);
};

}  // namespace freemessage::detail

// One chain on the host, in f64, for what the parts do outside a step: start, project and report.
#pragma once

#include "plan/plan.hpp"
#include "results/tile.hpp"

namespace freemessage::detail {

/// The names and sizes of the fields that chains of this shape carry, in their stored order.
StateLayout state_layout(const Shape& shape);

struct ChainFault {
  Fault reason;
  double step;
};

class HostChain {
 public:
  /// The shape is the group's own, or its proximal_shape. Both must outlive this.
  HostChain(const Group& group, const Shape& shape);
  HostChain(const HostChain&) = delete;
  HostChain& operator=(const HostChain&) = delete;
  ~HostChain();

  /// Replaces a point by the nearest one of the domain, and rounds its whole coordinates.
  void project(const Settings<double>& settings, std::span<double> point);

  /// Writes the state of a chain that starts from `x`.
  void start(const Settings<double>& settings, std::span<const double> x, Tile& tile, size_t chain);

  /// Makes this a chain of the tile, for the members below.
  void load(const Settings<double>& settings, const Tile& tile, size_t chain);
  [[nodiscard]] ChainFault fault() const;
  /// The evaluations that gave no finite cost. NaN if the first would have stopped the chain.
  [[nodiscard]] double missing() const;
  void last_iterate(std::span<double> out) const;
  /// Projected, since rounding could leave it just outside the domain.
  void answer(std::span<double> out);
  /// At any step. An average counts only once it is complete.
  void answer_so_far(u64 step, std::span<double> out);
  /// Calls `note(name, value)` for each value that the chain chose by itself.
  void report(const std::function<void(std::string_view, double)>& note);

 private:
  struct Parts;
  const Group& group_;
  std::unique_ptr<Parts> parts_;
};

}  // namespace freemessage::detail

// Lets machines that outnumber the chains of free-message share each step's minibatch. Each
// evaluates some of the items, and only their costs come back. The first machine draws the
// directions again and takes the step, so the bits are those of one machine.
#pragma once

#include "backend/backend.hpp"

namespace freemessage::detail {

class SharedSteps {
 public:
  using Executor = std::function<void(const Request&)>;

  /// `everywhere` deals a request's chains out to the machines, all of them CPUs with SIMD lanes.
  SharedSteps(Backend& here, Executor everywhere, int machines)
      : here_(here), everywhere_(std::move(everywhere)), machines_(machines) {}

  [[nodiscard]] bool suit(const Request& request) const;
  /// Tries both ways on a group's first steps, and then keeps to the faster.
  void execute(const Request& request);
  [[nodiscard]] u64 taken() const { return taken_; }

 private:
  struct Trial {
    int steps = 0;
    double apart = kInfinity, shared = kInfinity;  // the least seconds for a step
  };
  void share(const Request& step);

  Backend& here_;
  Executor everywhere_;
  int machines_;
  std::map<const Group*, Trial> trials_;
  u64 taken_ = 0;
};

/// Calls `advance` with one chain's part of a request that has Work::items or known costs.
void with_item_costs(const Request& request, int chain,
                     const std::function<void(const ItemCosts&)>& advance);

}  // namespace freemessage::detail

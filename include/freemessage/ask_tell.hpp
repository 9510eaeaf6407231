#pragma once

#include <memory>
#include <span>

#include "freemessage/run.hpp"

namespace freemessage {

/// Runs a study whose cost lives elsewhere:
///
///   while (!solver.done()) solver.tell(simulate(solver.ask()));
///
/// The study needs `problem.dimension` or `solver.start`. The last queries score the solutions.
class AskTell {
 public:
  explicit AskTell(const Study& study, const Options& options = {});
  /// Goes on from where `save` was called, with the same query standing.
  AskTell(const Study& study, const Options& options, const std::string& saved);
  AskTell(const AskTell&) = delete;
  AskTell& operator=(const AskTell&) = delete;
  /// Abandons an unfinished run, after a checkpoint if it has an output directory.
  ~AskTell();

  [[nodiscard]] bool done() const;
  /// The points of all chains. They stay the same, and valid, until `tell`.
  [[nodiscard]] Query ask() const;
  /// One cost for each point, as BatchCost lays them out. After an InputError the query still
  /// stands.
  void tell(std::span<const double> costs);
  /// Before the end, its chains are "unfinished", and have their answers so far.
  [[nodiscard]] Result result() const;
  /// The run as it stands, in bytes that this and any later release can go on from.
  [[nodiscard]] std::string save() const;

 private:
  friend struct detail::Access;
  struct Channel;
  std::unique_ptr<Channel> channel_;
};

}  // namespace freemessage

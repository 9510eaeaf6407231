// Everything that is measured on chains besides their steps. Each function may be cut off and run
// again with the same result.
#pragma once

#include "plan/host_chain.hpp"
#include "results/ledger.hpp"
#include "results/record.hpp"
#include "run/driver.hpp"
#include "run/searches.hpp"

namespace freemessage::detail {

class Assessor {
 public:
  Assessor(const Plan& plan, Driver& driver, Ledger& ledger, int threads = 1,
           Frames* frames = nullptr)
      : plan_(plan), driver_(driver), ledger_(ledger), threads_(threads), frames_(frames) {}

  /// Records traced chains that stand at their `point`-th trace step. `finish` scores them.
  void trace(const Tile& tile, size_t point);
  /// The same for the searches of this configuration's group, each at its own pace.
  [[nodiscard]] Searches::Watch tracer(u32 config) const;
  void score_traces(const std::vector<ChainId>& tile);
  /// Fills the records of a tile that has taken its last step.
  void finish(const Tile& tile);
  void finish(const Searches& searches);
  /// Scores and audits a group's finished chains afresh, because an earlier release scored them.
  void judge_again(const Group& group);
  /// Scores a configuration's finished chains again, on fresh samples.
  void rescore(u32 config);

 private:
  [[nodiscard]] PointOf averages(const std::vector<ChainId>& chains) const;
  /// Copies what each chain ended with into its record, unless it has a fault.
  std::vector<ChainFault> read_out(const Tile& tile);
  void conclude(const std::vector<ChainId>& chains, const std::vector<ChainFault>& faults);
  void score(const std::vector<ChainId>& chains, bool held_out);
  void score_constraints(const std::vector<ChainId>& chains);
  void score_starts(const std::vector<ChainId>& chains);
  /// Scores and audits chains whose records have their points.
  /// Of chains that have been scored, gives each warm one that lost to its start that start.
  void keep_warm_starts(const std::vector<ChainId>& chains);
  void judge(const std::vector<ChainId>& chains);
  void measure_stationarity(const std::vector<ChainId>& chains);

  const Plan& plan_;
  Driver& driver_;
  Ledger& ledger_;
  int threads_;
  Frames* frames_;
};

}  // namespace freemessage::detail

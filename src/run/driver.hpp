// Feeds a back end in slices of about a quarter of a second. Between them come progress,
// checkpoints and interruptions.
#pragma once

#include "freemessage/detail/score.hpp"
#include "run/chain_list.hpp"

namespace freemessage::detail {

/// Which samples score a point. By default: all rows if that is exact, else the configuration's
/// own.
struct ScoringSample {
  Phase phase = Phase::score;  // another gives fresh samples
  bool held_out = false;
  double share = 1;  // of the configuration's number of samples; not of rows
  u32 most = ~0U;
  u32 kept = 0;    // how many costs to return
  int limit = -1;  // scores this stochastic constraint's value, times its sign, in place of phi
  std::optional<u64> samples{}, seed{};  // in place of the configuration's
};

struct Scored {
  Score<double> score;
  double below, above;      // the 95% interval of the true objective, from score.objective
  std::span<double> costs;  // the first `kept`
};

/// How much lower phi is at `to` than at `from`, less some standard errors of that difference.
/// Both were scored on one sample.
double sure_gain(const Score<double>& from, const Score<double>& to, double errors);

class Driver {
 public:
  /// `pause` gets the evaluations of the steps since its last call, and their seconds. It is called
  /// only when the tile is in a state fit to save.
  using Pause = std::function<void(double evaluations, double seconds)>;

  Driver(const Plan& plan, Backend& backend, Pause pause)
      : plan_(plan), backend_(backend), pause_(std::move(pause)) {}

  /// From now on each slice has one step, and no request depends on the clock.
  void go_step_by_step() { step_by_step_ = true; }

  /// Runs the tile up to step `last`.
  void advance(Tile& tile, const ChainList& list, const Shape& shape, u64 last);

  using UseScore = std::function<void(size_t, const Scored&)>;

  /// Scores chains of one group, the i-th at `point(i)`, and calls `use(i, result)` in order.
  void score(std::span<const ChainId> chains, const ScoringSample& sample, const PointOf& point,
             const UseScore& use);

 private:
  [[nodiscard]] Task scoring_task(u32 config, const ScoringSample& sample) const;
  void score_alike(std::span<const ChainId> chains, const Task& task, int limit,
                   const PointOf& point, const UseScore& use);

  /// Learns how much work fits a slice, for one kind of work.
  class Pace {
   public:
    /// How many units of `weight` each to do next.
    [[nodiscard]] u64 units(double weight) const {
      return static_cast<u64>(std::clamp(work_ / weight, 1.0, 1e15));
    }
    void learn(double work, double seconds);

   private:
    double work_ = 1;  // nothing is known of a cost's speed at first
  };

  const Plan& plan_;
  Backend& backend_;
  Pause pause_;
  std::map<std::pair<const Problem*, bool>, Pace> paces_;
  std::vector<double> spare_;
  bool step_by_step_ = false;
};

}  // namespace freemessage::detail

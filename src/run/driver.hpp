// Feeds a back end in slices of about a quarter of a second. Between them come progress,
// checkpoints and interruptions.
#pragma once

#include "freemessage/detail/score.hpp"
#include "run/chain_list.hpp"
#include "run/external_scorer.hpp"

namespace freemessage::detail {

/// Which samples score a point. By default: all rows if that is exact, else the configuration's
/// own.
struct ScoringSample {
  Phase phase = Phase::score;  // another gives fresh samples
  Errand errand = Errand::score;
  bool held_out = false;
  double share = 1;  // of the configuration's number of samples; not of rows
  u32 most = ~0U;
  u32 kept = 0;  // how many costs to return
  int constraint =
      -1;  // scores this stochastic constraint's value, times its sign, in place of phi
  std::optional<u64> samples{}, seed{};  // in place of the configuration's
};

struct Scored {
  Score<double> score;
  double below, above;      // the 95% interval of the true objective, from score.objective; or NaN
  double least;             // what the true objective surely reaches, even without an interval
  std::span<double> costs;  // the first `kept`
};

/// How much lower phi is at `to` than at `from`, less some standard errors of that difference.
/// Both were scored on one sample.
double sure_gain(const Score<double>& from, const Score<double>& to, double errors);

class Driver {
 public:
  /// `pause` gets the evaluations of the steps since its last call, and their seconds. It is called
  /// only when the tile is in a state fit to save, though perhaps an old one.
  using Pause = std::function<void(double evaluations, double seconds)>;

  Driver(const Plan& plan, Evaluator& evaluator, Pause pause)
      : plan_(plan),
        evaluator_(evaluator),
        backend_(evaluator.backend()),
        external_scorer_(evaluator),
        pause_(std::move(pause)) {}

  [[nodiscard]] Evaluator& evaluator() const { return evaluator_; }
  /// To be called before scoring that may have been cut off before, and is now done from the start.
  void start_over() { external_scorer_.start_over(); }
  void pause() { pause_(0, 0); }

  /// From now on each slice has one step, and no request depends on the clock.
  void go_step_by_step() { step_by_step_ = true; }

  /// What a run wants to see of a tile on its way.
  struct Watch {
    std::vector<u64> marks{};   // steps, in order
    std::vector<u32> traced{};  // places in the tile, in order
    std::function<void(const Tile& traced, size_t mark)> at_mark{};
    /// While a device holds the state, `save` follows each time that this has it fetched.
    std::function<bool()> wants_checkpoint{};
    std::function<void()> save{};
    /// After a slice, `look` gets the first chain each time that this asks for it.
    std::function<bool()> wants_look{};
    std::function<void(const Tile& first)> look{};
  };

  /// Runs the tile to its last step. After an exception, it stands whole at some earlier one.
  void advance(Tile& tile, const ChainList& list, const Shape& shape, const Watch& watch);
  /// Those that `pause` has been told of, but whose steps only a device's state holds.
  [[nodiscard]] double evaluations_away() const { return away_; }

  using UseScore = std::function<void(size_t, const Scored&)>;

  /// Scores chains of one group, the i-th at `point(i)`, and calls `use(i, result)` in order.
  /// Neither function may score in its turn.
  void score(std::span<const ChainId> chains, const ScoringSample& sample, const PointOf& point,
             const UseScore& use);

 private:
  class Flight;

  [[nodiscard]] Task scoring_task(u32 config, const ScoringSample& sample) const;
  void score_alike(std::span<const ChainId> chains, const Task& task, const ScoringSample& sample,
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
  Evaluator& evaluator_;
  Backend& backend_;
  ExternalScorer external_scorer_;
  Pause pause_;
  // For scoring a problem, or stepping it; on a wide back end, by group, phase and count of chains.
  std::map<std::tuple<const void*, int, size_t>, Pace> paces_;
  double away_ = 0;
  std::vector<double> spare_;
  std::vector<double> points_, scores_;  // kept between requests, since fresh pages are slow
  bool step_by_step_ = false;
};

}  // namespace freemessage::detail

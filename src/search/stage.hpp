// A stage of `auto`: one method, run once, in the coordinates of a chart.
#pragma once

#include "search/chart.hpp"
#include "search/random.hpp"
#include "search/search.hpp"

namespace freemessage::detail::search {

/// A relative gain or size below this is not worth more calls.
constexpr double kNegligible = 1e-9;

/// A gain below this share of the cost's deviation is lost in its noise.
constexpr double kNotable = 0.1;

enum class Noise : int {
  unseen,   // every sample has given the same costs so far
  replays,  // a point and a sample always give the same cost
  fresh,    // they do not, so common samples cancel nothing
};

/// What the stages of one search share.
struct Shared {
  Shared(const Problem& given, Vector anchor);

  [[nodiscard]] int dimension() const { return chart.dimension(); }
  /// The calls of a central difference, and two more.
  [[nodiscard]] int lap() const { return 2 * dimension() + 2; }
  /// The objective, and then the constraints.
  [[nodiscard]] int criteria() const { return 1 + static_cast<int>(problem.constraints.size()); }
  [[nodiscard]] const Criterion& criterion(int k) const {
    return k == 0 ? objective : problem.constraints[k - 1];
  }

  /// The points on samples that no batch has had.
  Batch on_fresh_samples(Matrix points, u32 samples);
  /// No batch should hold more values than this allows.
  [[nodiscard]] static u32 most_samples(int points);

  /// The fewest samples without a cost that any point of the batch has. Those are the samples'
  /// fault and not the points', unless all are.
  [[nodiscard]] u32 unavoidable_failures(const Batch& batch) const;
  /// A row of criteria for each point. It is infinite if the point is to be kept off, which under
  /// `forbid` means that more than `excused` samples gave it no cost.
  [[nodiscard]] Matrix measure(const Batch& batch, u32 excused) const;
  [[nodiscard]] Matrix measure(const Batch& batch) const {
    return measure(batch, unavoidable_failures(batch));
  }
  /// The objective with an exact penalty on the constraints.
  [[nodiscard]] double merit(ConstRow criteria) const;

  void state(Archive& archive);

  const Problem& problem;
  Chart chart;
  Random random;
  Criterion objective;  // whose aversion may be less than the problem's, early on
  u64 spent = 0, drawn = 0;
  Noise noise = Noise::unseen;
  Matrix tested;        // the criteria at the start, on each of the first two samples
  u64 model_steps = 0;  // that the trust regions may still take
  u64 tried_steps = 0,
      foretold_steps = 0;           // of those taken, and those whose gain the model foretold
  bool is_rough_and_short = false;  // no model fits the cost, and the budget is small
  u64 odd_sample = 0;             // the first of two that gave a stage different costs at its site
  Vector multipliers, penalties;  // for each constraint
  double best_value = kInfinity;  // of any feasible point, while no noise is seen
};

/// A point, and what is known of the cost around it.
struct Site {
  Vector centre;
  Matrix frame;      // its rows are the axes of the region in which a stage looks
  Matrix hessian{};  // along those axes, if it is known

  void state(Archive& archive) {
    archive("centre", centre), archive("frame", frame), archive("hessian", hessian);
  }
};

class Stage {
 public:
  explicit Stage(Shared& shared) : shared_(shared) {}
  Stage(const Stage&) = delete;
  Stage& operator=(const Stage&) = delete;
  virtual ~Stage() = default;

  /// Makes the first `next`, once the members below are set.
  virtual void begin() = 0;
  /// Takes the values of `next`, and makes the one after it.
  virtual void tell(const Batch& batch) = 0;
  void state(Archive& archive);

  Site site;        // where it begins, and later where it stands
  u32 samples = 1;  // for each point: at first, and later
  int population = 0;
  u64 until = 0;     // what the search may have spent when this stage ends
  u64 yield_at = 0;  // after this, it goes on only while it makes clear progress

  Batch next;                    // without points once the stage is over
  Vector iterate;                // if the site is an average, the last point of it
  double rounding_offset = 0.5;  // for the integer coordinates of `next`
  double gain_left = kInfinity;  // its estimate of how far the objective could still fall nearby
  double value = kInfinity;      // its estimate of the merit at the site
  double deviation = 0;          // of the cost there, if it knows
  bool has_settled = false;      // it ended of its own accord

 protected:
  virtual void own_state(Archive& archive) = 0;
  [[nodiscard]] bool can_pay(u64 evaluations) const { return shared_.spent + evaluations <= until; }

  Shared& shared_;
};

// Each is described at the top of its file.
std::unique_ptr<Stage> make_noise_test(Shared& shared);
std::unique_ptr<Stage> make_scaling(Shared& shared);
std::unique_ptr<Stage> make_trust_region(Shared& shared);
std::unique_ptr<Stage> make_cma_es(Shared& shared);
std::unique_ptr<Stage> make_stochastic_newton(Shared& shared);

}  // namespace freemessage::detail::search

// Steps along minibatches of antithetic Gaussian directions: the paper's estimator, with widths and
// lengths that need no tuning. For directions u_j, each on samples of its own, a step is
//
//   r_j = mean of F(x + w u_j) - F(x - w u_j)
//   x <- x - length sum_j (r_j / rms r) u_j / sqrt(n)
//
// so each coordinate moves by about `length`, whatever the unit of the cost.
//
// A careful walk measures whether its last step was too short or too long, and adds a drift along
// its recent steps. It suits smooth costs. A bold walk probes and steps as widely as the variables
// are large, which takes a policy off the plateaus where any short comparison would leave it.
//
// A risk enters through the samples: a pool of them is screened at x, and each is then picked as
// often as it weighs in the risk. So the directions always see a plain mean.
#pragma once

#include "search/stage.hpp"

namespace freemessage::detail::search {

/// What the walks of one search share.
struct Terrain {
  explicit Terrain(const Problem& given);

  [[nodiscard]] u64 share(double of_budget) const {
    return static_cast<u64>(of_budget * static_cast<double>(problem.budget));
  }
  /// The first of so many samples that no batch has had, all within one step of the counter.
  u64 fresh_samples(u32 count);
  /// The scored cost of one evaluation.
  [[nodiscard]] double cost(const Batch& batch, int point, u32 sample) const;
  void state(Archive& archive);

  const Problem& problem;
  Random random;
  double unit;  // the size of a typical variable
  int probes;   // evaluations of them in a step
  bool has_risk;
  u64 spent = 0, drawn, directions = 0;
  Noise noise = Noise::unseen;
};

/// The recent root mean square. A batch's own would mute rare losses, and so bias the answer.
struct Magnitude {
  double square = 0, count = 0;

  /// Takes the values in, and divides them by it. One that is not finite counts as a large one.
  void standardise(Row values, double memory);
  void state(Archive& archive) { archive("square", square), archive("count", count); }
};

class Walk {
 public:
  explicit Walk(Terrain& terrain) : terrain_(&terrain) {}

  /// Plans a walk of so many evaluations. `width` is as far as the cost is more or less linear.
  /// One that `is_first` begins at the problem's start, and its risk grows from the mean.
  void begin(Vector start, bool is_bold, double width, u64 evaluations, bool is_first);
  void allow(u64 more_evaluations) { budget_ = spent_ + more_evaluations; }
  [[nodiscard]] Batch ask() const;
  void tell(const Batch& batch);

  [[nodiscard]] bool is_bold() const { return is_bold_; }
  [[nodiscard]] bool is_over() const { return spent_ + wanted_evaluations() > budget_; }
  [[nodiscard]] u64 spent() const { return spent_; }
  [[nodiscard]] double progress() const;
  /// The share of the way from the mean to the risk.
  [[nodiscard]] double aversion() const;
  [[nodiscard]] Vector iterate() const;
  /// Of about the last tenth of the iterates, or the last third if noise rules.
  [[nodiscard]] const Vector& average() const { return average_; }
  void state(Archive& archive);

 private:
  enum class Phase : int { screen, probe, check };

  [[nodiscard]] u64 wanted_evaluations() const;
  [[nodiscard]] int pairs() const;
  [[nodiscard]] int checks() const;
  [[nodiscard]] double most_pull() const;
  [[nodiscard]] double width() const;
  [[nodiscard]] Criterion objective() const;
  void begin_step();
  void pick_samples(const Vector& weights);
  void take_screening(const Batch& batch);
  [[nodiscard]] Vector rises(const Batch& batch);
  void take_probes(const Batch& batch);
  void keep_up_length(double width);
  void move(std::vector<float> sum, double length);
  void take_check(const Batch& batch);

  Terrain* terrain_;
  bool is_bold_ = false, is_first_ = false, is_drowned_ = false;
  u64 budget_ = 0, spent_ = 0, steps_ = 0;
  Vector x_, average_;
  // Moves are kept in single precision and in units of the first width, to save memory.
  std::vector<float> drift_;
  double first_width_ = 0, length_ = 0, pull_ = 0, caution_ = 1;
  double energy_ = 0;  // the sum over the steps of the slopes' mean square
  Magnitude of_probes_, of_steps_, of_drifts_;

  // The step under way.
  Phase phase_ = Phase::probe;
  u64 first_sample_ = 0, first_direction_ = 0;
  u32 pool_ = 0;
  Vector picks_, signs_;        // of the samples for the probes, and then for the check
  Fit fit_;                     // of the probes' costs, where noise does not replay
  std::vector<float> checked_;  // the move that is being checked
  bool checks_drift_ = false;
};

}  // namespace freemessage::detail::search

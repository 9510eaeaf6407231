// How walks are tried and judged: the shares of the budget, and races among a few points. Each
// point is a batch of its own, so that no batch holds several long ones.
#pragma once

#include "search/walk.hpp"

namespace freemessage::detail::search {

// Shares of the budget.
constexpr double kLadderShare = 0.25;  // at most; it takes some 50 calls
constexpr double kTrialShare = 0.08;   // for each contender. The loser's is wasted.
/// Bold probes find the minimum of a much smoothed cost, which is not quite the cost's own.
constexpr double kPolishShare = 0.15;
/// After this much, a bold walk is dropped if it has lost kHopeless deviations of the cost, and
/// more than its rival has gained.
constexpr double kGlanceShare = 0.01, kHopeless = 3;

class Contest {
 public:
  /// How much higher the objective is at one point than at another.
  struct Loss {
    double value, error;
  };

  explicit Contest(Terrain& terrain) : terrain_(terrain) {}

  /// Whether the budget is enough for trials that are not decided by chance.
  [[nodiscard]] bool is_affordable() const;
  /// What is left of the budget after so many more evaluations, and so many points in races.
  [[nodiscard]] u64 left_after(u64 evaluations, int raced) const;

  /// A glance looks only for a gross loss, and so takes few samples.
  void begin_race(int points, bool is_glance);
  /// The number of the point that the race wants next, if it is not over.
  [[nodiscard]] int next() const { return static_cast<int>(costs_.size()); }
  [[nodiscard]] bool is_over() const { return next() == points_; }
  [[nodiscard]] Batch ask(ConstRow point) const;
  void tell(const Batch& batch);

  /// It is infinite if the first has no cost where the second has one. Under `skip` that takes all.
  [[nodiscard]] Loss loss(int first, int second, double aversion = 1) const;
  [[nodiscard]] double deviation(int point) const;
  void state(Archive& archive);

 private:
  [[nodiscard]] u32 usual_samples() const;

  Terrain& terrain_;
  int points_ = 0;
  u32 samples_ = 0;
  u64 first_sample_ = 0;
  std::vector<Vector> costs_;
};

}  // namespace freemessage::detail::search

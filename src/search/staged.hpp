// Which stage runs when. docs/auto.md has the same in words.
//
//   exact cost        trust region -> CMA-ES with doubling populations, until two runs agree
//   noise that        trust regions on doubling samples -> CMA-ES -> stochastic Newton steps
//     replays
//   noise that        one trust region -> CMA-ES with a growing population
//     does not          -> stochastic Newton steps
//
// On an exact cost the answer is the best point seen. Under noise, a stage's result replaces the
// answer only if it holds up against it on a fresh common sample.
#pragma once

#include "freemessage/math.hpp"
#include "search/race.hpp"

namespace freemessage::detail::search {

constexpr double kRaceShare = 1.0 / 100;   // for each of the two points
constexpr u64 kLargestFirstSample = 1024;  // so that a run that is cut short has got somewhere
constexpr double kDoubt = 3;  // standard errors by which an average must be worse, to be refused

enum class Kind : int {
  noise_test,
  trust_region,
  cma_es,
  stochastic_newton,
  scaling,
  race,
  middle,
  over
};
constexpr const char* kKindNames[] = {"", "trust-region", "cma-es", "stochastic-newton"};

class Staged final : public Search {
 public:
  Staged(const Problem& problem, std::string only);
  [[nodiscard]] Batch ask() const override;
  void tell(const Batch& batch) override;
  [[nodiscard]] Vector answer() const override;
  [[nodiscard]] Report report() const override;
  void state(Archive& archive) override;

 private:
  [[nodiscard]] bool is_exact() const { return shared_.noise == Noise::unseen; }
  [[nodiscard]] u64 share(double of_budget) const {
    return static_cast<u64>(of_budget * static_cast<double>(problem_.budget));
  }
  [[nodiscard]] u64 left() const { return problem_.budget - shared_.spent; }
  [[nodiscard]] u64 laps(u64 count) const { return count * shared_.lap(); }
  [[nodiscard]] u32 race_samples() const {
    return static_cast<u32>(std::clamp<u64>(share(kRaceShare), 1, Shared::most_samples(2)));
  }
  [[nodiscard]] bool may_run(Kind kind) const;
  /// Hansen's default. Each further run doubles it, as in IPOP-CMA-ES (Auger and Hansen, 2005).
  [[nodiscard]] int population(int doublings) const {
    constexpr int kMostDoublings = 12;
    return (4 + static_cast<int>(3 * fm::log(shared_.dimension())))
           << std::min(doublings, kMostDoublings);
  }
  [[nodiscard]] u64 affordable_model_steps(int fewest_laps) const;
  /// The size with which the whole budget would buy so many laps.
  [[nodiscard]] u32 first_sample(int count) const {
    return static_cast<u32>(std::clamp<u64>(problem_.budget / laps(count), 1, kLargestFirstSample));
  }
  [[nodiscard]] Vector frame_to_hand_on() const;
  [[nodiscard]] Site first_site() const { return {Vector(shared_.dimension()), units_}; }
  std::unique_ptr<Stage> make_stage(Kind kind);
  void run(Kind kind, Site site, u32 samples, u64 yield_at, u64 until = ~u64{0});
  void test_noise(Vector point, u32 samples);
  void go_on();
  void take_noise_test();
  bool try_middle();
  bool try_as_start(Vector point);
  void take_middle(const Batch& batch);
  [[nodiscard]] bool wants_units() const;
  void take_units();

  // An exact cost: auto_exact.cpp.
  void keep_best(const Batch& batch);
  bool chart_anew(Site& site);
  void after_exact(Kind ended);
  [[nodiscard]] bool wants_second_look() const;
  Site site_for_evolution(Site best);
  void judge_exact_run(Kind ended);

  // A noisy cost: auto_noisy.cpp.
  void after_noisy(Kind ended);
  void begin_race(const Vector& rival);
  void take_race(const Batch& batch);
  [[nodiscard]] Matrix rounder(const Matrix& frame) const;
  void begin_under_noise();
  [[nodiscard]] bool models_fit() const;
  [[nodiscard]] bool is_rough() const;
  [[nodiscard]] bool is_short() const;
  [[nodiscard]] bool has_later_stage() const;
  [[nodiscard]] u64 trust_yields_at() const;
  [[nodiscard]] double width_after(const Site& began) const;
  bool trust_again(double width = 1);
  void accept(double value, double deviation);
  void end_race(const Comparison& found);
  bool evolve(bool has_newton);
  void choose_under_noise();

  const Problem& problem_;
  std::string only_;
  Shared shared_;
  Matrix units_;             // the first frame of a stage that looks afar
  Kind kind_ = Kind::over;   // what is running
  Kind raced_ = Kind::over;  // whose result a race is about
  Kind next_kind_ = Kind::trust_region;
  std::unique_ptr<Stage> stage_;
  Batch race_;

  Site held_, trial_;  // under noise: the answer, and what may replace it
  Vector last_;        // the last of the iterates as x, if the answer is their average
  Vector best_, best_site_, best_merit_;  // the best point seen: as x, in the chart, and how good
  double start_value_ = kNaN, value_ = kNaN, gain_left_ = kInfinity, deviation_ = 0;
  double replay_gap_ = 0;
  bool has_varied_ = false, has_scaled_ = false, goes_on_from_trial_ = false, is_stalled_ = false,
       has_tried_middle_ = false, has_looked_again_ = false, has_tested_replay_ = false,
       has_sought_rare_noise_ = false;
  u64 evolves_until_ = 0;
  u32 samples_ = 1;                           // of the last trust region
  int runs_ = 0, agreeing_ = 0, charts_ = 0;  // of CMA-ES: all, and those that found the best again
  int doublings_ = 0;                         // of its last run's first population
  Vector spent_by_ = Vector(static_cast<int>(Kind::over));
};

}  // namespace freemessage::detail::search

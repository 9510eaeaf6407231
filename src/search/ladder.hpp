// How far from a point the cost stays more odd than even along Gaussian directions. That is a first
// guess at a good width for probes, and the same few calls tell whether there is noise.
#pragma once

#include "search/walk.hpp"

namespace freemessage::detail::search {

class Ladder {
 public:
  explicit Ladder(Terrain& terrain) : terrain_(terrain) {}

  /// It takes no more than so many evaluations.
  void begin(u64 evaluations);
  [[nodiscard]] Batch ask(ConstRow point) const;
  void tell(const Batch& batch);

  [[nodiscard]] bool is_over() const { return phase_ == Phase::over; }
  [[nodiscard]] double width() const { return width_; }
  /// The most by which two calls at the point, on one sample, differed.
  [[nodiscard]] double replay_gap() const { return replay_gap_; }
  void state(Archive& archive);

 private:
  enum class Phase : int { centre, rung, other_samples, over };

  void take_centre(const Batch& batch);
  void take_rung(const Batch& batch);

  Terrain& terrain_;
  Phase phase_ = Phase::over;
  int pairs_ = 0, rung_ = 0;
  u64 left_ = 0, first_sample_ = 0, first_direction_ = 0;
  double width_ = 0, replay_gap_ = 0, scatter_ = 0;  // the last is that of a call, if it is fresh
  bool climbs_ = false;
  Vector at_centre_, first_rung_;
};

}  // namespace freemessage::detail::search

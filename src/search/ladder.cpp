#include "search/ladder.hpp"

namespace freemessage::detail::search {
namespace {

constexpr double kGuess = 0.03;  // of the variables' size
constexpr int kPairs = 4;
constexpr int kRungs = 20;  // each doubles or halves, which forgives a factor of 500,000
/// Without common noise, the even part counts once it is this many times what noise alone gives.
constexpr double kClearly = 3;

}  // namespace

void Ladder::begin(u64 evaluations) {
  constexpr int kCallsForAPair = 8;  // the centre, and three rungs
  pairs_ = static_cast<int>(std::clamp<u64>(evaluations / kCallsForAPair, 2, kPairs));
  left_ = evaluations;
  rung_ = 0;
  width_ = kGuess * terrain_.unit;
  first_sample_ = terrain_.fresh_samples(2 * pairs_);
  first_direction_ = std::exchange(terrain_.directions, terrain_.directions + pairs_);
  phase_ = left_ >= 2 * static_cast<u64>(pairs_) ? Phase::centre : Phase::over;
}

Batch Ladder::ask(ConstRow point) const {
  if (phase_ == Phase::centre)
    return {Matrix::of_rows({point, point}), first_sample_, static_cast<u32>(pairs_)};
  Batch batch{Matrix::of_rows({point}), first_sample_ + (phase_ == Phase::rung ? 0 : pairs_), 1};
  const double width = phase_ == Phase::rung ? width_ : kGuess * terrain_.unit;
  batch.pairs = {pairs_, first_direction_, width, terrain_.unit, terrain_.problem.rank};
  for (int n = 0; n < pairs_; ++n) batch.pairs.picks.push_back(n);
  return batch;
}

void Ladder::tell(const Batch& batch) {
  left_ -= batch.evaluations();
  if (phase_ == Phase::centre) {
    take_centre(batch);
  } else if (phase_ == Phase::rung) {
    take_rung(batch);
  } else {
    // A start may have no noise of its own, as a classifier has none at 0.
    if (batch.values != first_rung_) terrain_.noise = Noise::replays;
    phase_ = Phase::over;
  }
  if (left_ < batch.evaluations()) phase_ = Phase::over;
}

void Ladder::take_centre(const Batch& batch) {
  at_centre_.clear();
  double squares = 0, size = 0;
  for (u32 n = 0; n < batch.samples; ++n) {
    const double cost = at_centre_.emplace_back(terrain_.cost(batch, 0, n));
    const double gap = std::abs(cost - terrain_.cost(batch, 1, n));
    if (cost != at_centre_[0] && terrain_.noise == Noise::unseen) terrain_.noise = Noise::replays;
    if (!std::isfinite(gap)) continue;
    replay_gap_ = std::max(replay_gap_, gap), size = std::max(size, std::abs(cost));
    squares += gap * gap;
  }
  if (replay_gap_ > kNegligible * size) terrain_.noise = Noise::fresh;
  scatter_ = terrain_.noise == Noise::fresh ? std::sqrt(squares / (2 * batch.samples)) : 0;
  phase_ = Phase::rung;
}

void Ladder::take_rung(const Batch& batch) {
  double even = 0, odd = 0;
  bool has_cost = false;
  for (int n = 0; n < pairs_; ++n) {
    if (!std::isfinite(at_centre_[n])) continue;  // the sample's fault, or the point's
    const double ahead = terrain_.cost(batch, 2 * n, 0),
                 behind = terrain_.cost(batch, 2 * n + 1, 0);
    even += square(ahead + behind - 2 * at_centre_[n]), odd += square(ahead - behind);
    has_cost = true;
  }
  const double of_noise = 6 * pairs_ * square(kClearly * scatter_);
  // A cost that does not change at all is flat here, which is a reason to look further.
  const bool is_linear = has_cost && std::isfinite(even) && even <= std::max(odd, of_noise);
  if (rung_++ == 0) climbs_ = is_linear, first_rung_ = batch.values;
  if (is_linear == climbs_ && rung_ < kRungs && has_cost) {
    width_ *= climbs_ ? 2 : 0.5;
    return;
  }
  if (is_linear == climbs_)
    width_ = kGuess * terrain_.unit;  // the cost has told nothing
  else if (climbs_ && terrain_.noise != Noise::fresh)
    width_ /= 2;
  phase_ = terrain_.noise == Noise::unseen ? Phase::other_samples : Phase::over;
}

void Ladder::state(Archive& archive) {
  archive("phase", phase_);
  archive("pairs", pairs_);
  archive("rung", rung_);
  archive("left", left_);
  archive("first_sample", first_sample_);
  archive("first_direction", first_direction_);
  archive("width", width_);
  archive("replay_gap", replay_gap_);
  archive("scatter", scatter_);
  archive("climbs", climbs_);
  archive("at_centre", at_centre_);
  archive("first_rung", first_rung_);
}

}  // namespace freemessage::detail::search

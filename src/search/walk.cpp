#include "search/walk.hpp"

#include <bit>

#include "freemessage/detail/bundle.hpp"
#include "freemessage/detail/directions.hpp"

namespace freemessage::detail::search {
namespace {

/// A step probes about this times the root of the budget, so minibatches and steps grow alike.
constexpr double kBatchFactor = 0.25;
constexpr int kUsualLeastProbes = 32, kMostProbes = 1 << 14;
constexpr int kFewestBatches = 8;  // a tiny budget gets smaller minibatches
constexpr int kBoldPairs = 8;      // 8 x 4 samples do as well as 32 x 1, and can share their loads
/// A careful walk starts short. That loses only time, whereas a long step leaves noise behind.
constexpr double kFirstLength = 1.0 / 16;
/// Probes wider than steps smooth the cost, and a pair cancels its curvature.
constexpr double kWidthFactor = 1.5;
constexpr int kProbesForACheck = 32;  // twice as many checks did no better
constexpr double kGain = 0.15;        // a typical check changes a length by this share
constexpr double kMemory = 0.8;       // of a Magnitude: about five batches
/// The drift's first weight is this times pairs / d. At pairs / d it would feed on its own noise.
constexpr double kFirstPull = 0.4;
/// A drift multiplies the noise of the steps, so under noise it gets less weight at most.
constexpr double kMostPull = 0.1, kMostNoisyPull = 0.03;
/// Under noise a length would wander, and one that is too long costs more than one too short. So
/// each check must outweigh this much distrust, and its effect fades as 1 / sqrt(steps).
constexpr double kDistrust = 0.15, kStepsOfFullGain = 30;
/// Until then only the step is checked, or the drift would grow to make up for a short step.
constexpr double kSettling = 0.1;
/// Each spans 1 / this of the steps so far. The last holds while noise drowns the checks.
constexpr double kDriftFading = 6, kAverageFading = 10, kDrownedAverageFading = 2;
constexpr double kEasingIn = 0.5;    // of a walk; a tail alone is flat until the mean has fallen
constexpr double kFewestInTail = 4;  // of a pool, which has at most ...
constexpr double kLargestPool = 8;   // ... this many samples for each probe
/// x may pass a bound by so many widths. Its probes then seldom leave the bound, and so the steep
/// slope there does not drown those of the free coordinates.
constexpr double kBeyondBounds = 2;
constexpr double kFailure = 2;  // what a probe without a cost counts as, in root mean squares

double root_mean_square(ConstRow values) { return norm(values) / std::sqrt(length(values)); }

}  // namespace

Terrain::Terrain(const Problem& given)
    : problem(given),
      random(given.seed, given.replicate),
      unit(root_mean_square(given.start)),
      has_risk(given.objective.fit(Vector{0, 1, 3}).to_tail != 0),
      drawn(given.first_sample) {
  if (!(unit > 0)) unit = 1;
  const auto usual = static_cast<u64>(kBatchFactor * std::sqrt(static_cast<double>(given.budget)));
  const u64 affordable = std::max<u64>(2, given.budget / (2 * kFewestBatches));
  probes = static_cast<int>(
      std::bit_floor(std::min(affordable, std::clamp<u64>(usual, kUsualLeastProbes, kMostProbes))));
}

u64 Terrain::fresh_samples(u32 count) {
  if (drawn % kSamplesInAStep + count > kSamplesInAStep)
    drawn += kSamplesInAStep - drawn % kSamplesInAStep;
  return std::exchange(drawn, drawn + count);
}

double Terrain::cost(const Batch& batch, int point, u32 sample) const {
  return problem.objective.output.sign * batch.values_of(point, 0)[sample];
}

void Terrain::state(Archive& archive) {
  archive("random", random);
  archive("spent", spent);
  archive("drawn", drawn);
  archive("directions", directions);
  archive("noise", noise);
}

void Magnitude::standardise(Row values, double memory) {
  Vector finite = copy_of(values);
  std::erase_if(finite, [](double value) { return !std::isfinite(value); });
  if (!finite.empty())
    square += std::max(1 - memory, 1 / ++count) * (dot(finite, finite) / length(finite) - square);
  for (double& value : values) {
    value = std::isinf(value)              ? std::copysign(kFailure, value)
            : square > 0 && value == value ? value / std::sqrt(square)  // NOLINT: false for NaN
                                           : 0;
  }
}

void Walk::begin(Vector start, bool is_bold, double width, u64 evaluations, bool is_first) {
  *this = Walk(*terrain_);
  is_bold_ = is_bold;
  is_first_ = is_first;
  budget_ = evaluations;
  average_ = x_ = std::move(start);
  first_width_ = width;
  length_ = kFirstLength * width;
  if (!is_bold && terrain_->problem.uses("drift")) {
    drift_.resize(x_.size());
    pull_ = std::min(most_pull(), kFirstPull * pairs() / length(x_));
  }
  begin_step();
}

double Walk::progress() const {
  return static_cast<double>(spent_) / static_cast<double>(std::max<u64>(budget_, 1));
}
double Walk::aversion() const {
  const bool eases_in = is_first_ && terrain_->problem.uses("mean-first");
  return eases_in ? std::min(1.0, progress() / kEasingIn) : 1;
}
int Walk::checks() const { return is_bold_ ? 0 : divide_up(terrain_->probes, kProbesForACheck); }

/// A careful walk that polishes a bold one's noisy policy gives each pair a bundle of samples too.
int Walk::pairs() const {
  const int most = terrain_->probes / 2;
  if (is_bold_) return std::min(kBoldPairs, most);
  return is_first_ || terrain_->noise == Noise::unseen
             ? most
             : std::min(most, std::max(kBoldPairs, most / kBundled));
}

Criterion Walk::objective() const {
  Criterion own = terrain_->problem.objective;
  own.aversion = aversion();
  return own;
}

double Walk::most_pull() const {
  return terrain_->noise == Noise::unseen ? kMostPull : kMostNoisyPull;
}

double Walk::width() const {
  // Without common noise a narrow pair would measure nothing else.
  if (is_bold_ || terrain_->noise == Noise::fresh) return caution_ * first_width_;
  constexpr double kRoundings = 1e3;
  const double wanted = kWidthFactor * std::sqrt(length_ * first_width_ * (1 - progress()));
  return std::max(caution_ * wanted, kRoundings * terrain_->problem.rounding * terrain_->unit);
}

u64 Walk::wanted_evaluations() const {
  const u64 check = checked_.empty() || phase_ == Phase::probe ? 0 : 2 * checks();
  return (phase_ == Phase::screen ? pool_ : 0) + check + terrain_->probes;
}

Vector Walk::iterate() const {
  Vector x = x_;
  terrain_->problem.region.project(x);
  return x;
}

void Walk::begin_step() {
  const Problem& problem = terrain_->problem;
  const double probes = terrain_->probes, tail = problem.objective.tail_share();
  const bool screens =
      terrain_->has_risk && terrain_->noise == Noise::replays && problem.uses("screening");
  const double wanted = tail < 1 ? std::clamp(kFewestInTail / tail, probes, kLargestPool * probes)
                                 : std::max(2.0, probes / 2);
  pool_ = screens ? std::bit_ceil(static_cast<u32>(wanted)) : terrain_->probes / 2;
  first_sample_ = terrain_->fresh_samples(pool_);
  phase_ = Phase::screen;
  if (!screens) pick_samples(Vector(pool_, 1));
}

/// Systematic resampling, which gives each sample its share to within one.
void Walk::pick_samples(const Vector& weights) {
  double total = 0;
  for (const double weight : weights) total += std::abs(weight);
  picks_.clear(), signs_.clear();
  for (const int count : {terrain_->probes / 2, checks()}) {
    const double offset = terrain_->random.uniform();
    size_t sample = 0;
    double reached = std::abs(weights[0]);
    for (int n = 0; n < count; ++n) {
      while (reached < (n + offset) / count * total && sample + 1 < weights.size())
        reached += std::abs(weights[++sample]);
      picks_.push_back(static_cast<double>(sample));
      signs_.push_back(weights[sample] < 0 ? -1 : 1);
    }
  }
  first_direction_ = terrain_->directions;
  terrain_->directions += pairs();
  // The last move is checked on these samples, since its own would always speak for it.
  phase_ = checked_.empty() ? Phase::probe : Phase::check;
}

Batch Walk::ask() const {
  if (phase_ == Phase::screen) return {Matrix(length(x_), iterate()), first_sample_, pool_};
  const int usual = terrain_->probes / 2;
  if (phase_ == Phase::check) {
    Batch batch{Matrix(2, length(x_)), first_sample_, 1};
    std::ranges::copy(x_, batch.points[0].begin());
    std::ranges::copy(checked_, batch.points[1].begin());
    // Without common noise, a check too must be as wide as a probe.
    const double stretch = terrain_->noise == Noise::fresh
                               ? width() / root_mean_square(batch.points[1])
                               : first_width_;
    batch.pairs = {checks(),       0, stretch / 2,
                   terrain_->unit, 0, {picks_.begin() + usual, picks_.end()}};
    return batch;
  }
  const int count = pairs();
  Batch batch{Matrix::of_rows({x_}), first_sample_, static_cast<u32>(usual / count)};
  batch.pairs = {count, first_direction_, width(), terrain_->unit, terrain_->problem.rank};
  for (int pair = 0; pair < count; ++pair) {
    for (int n = pair; n < usual; n += count)
      batch.pairs.picks.push_back(static_cast<u32>(picks_[n]));
  }
  return batch;
}

void Walk::tell(const Batch& batch) {
  spent_ += batch.evaluations();
  if (phase_ == Phase::screen) return take_screening(batch);
  phase_ == Phase::probe ? take_probes(batch) : take_check(batch);
}

void Walk::take_screening(const Batch& batch) {
  const Vector all = objective().costs(batch, 0);
  Vector finite = all, weights(all.size(), 1);
  std::erase_if(finite, [](double cost) { return !std::isfinite(cost); });
  if (!finite.empty()) {
    const Vector own = objective().estimate(finite).weights;
    for (size_t n = 0, next = 0; n < all.size(); ++n)
      weights[n] = std::isfinite(all[n]) ? own[next++] : 0;
  }
  pick_samples(weights);
}

/// For each pair. It is infinite if one side alone has no cost, and NaN if neither has.
Vector Walk::rises(const Batch& batch) {
  Vector costs;
  for (int point = 0; point < batch.size(); ++point) {
    for (u32 n = 0; n < batch.samples; ++n) {
      const double cost = terrain_->cost(batch, point, n);
      costs.push_back(std::isfinite(cost) ? cost : kInfinity);
    }
  }
  if (terrain_->has_risk && terrain_->noise == Noise::fresh && all_finite(costs)) {
    // A screened sample would not come again, so the risk weighs each cost as it falls.
    if (phase_ == Phase::probe) fit_ = objective().fit(costs);
    objective().to_influences(fit_, costs);
  }
  const int count = batch.pairs.count;
  const size_t first = phase_ == Phase::check ? terrain_->probes / 2 : 0;
  Vector found(count, kNaN);
  for (int pair = 0; pair < count; ++pair) {
    for (size_t n = 0; n < batch.samples; ++n) {
      const size_t ahead = 2 * size_t{batch.samples} * pair + n;
      const double rise = costs[ahead] - costs[ahead + batch.samples];
      if (std::isnan(rise)) continue;
      const double sign = std::isinf(rise) ? 1 : signs_[first + n * count + pair];
      found[pair] = (std::isnan(found[pair]) ? 0 : found[pair]) + sign * rise / batch.samples;
    }
  }
  return found;
}

void Walk::take_probes(const Batch& batch) {
  Vector slopes = rises(batch);
  // Probes that mostly find no cost are too wide, or else x has left the region that has one.
  constexpr double kRetreat = 0.7, kRecovery = 1.05;
  const auto lost = std::ranges::count_if(slopes, [](double r) { return !std::isfinite(r); });
  caution_ = std::min(1.0, caution_ * (2 * lost > length(slopes) ? kRetreat : kRecovery));
  if (std::ranges::all_of(slopes, [](double r) { return std::isnan(r); })) {
    x_ = average_;
    length_ *= kRetreat;
    return begin_step();
  }
  // On a terrace no check can tell that steps are too short.
  if (!is_bold_ && std::ranges::all_of(slopes, [](double r) { return r == 0; }))
    length_ = std::min(terrain_->unit, length_ / kRetreat);
  of_probes_.standardise(slopes, is_bold_ ? 0 : kMemory);  // every bold step has its full length
  if (is_first_ && !is_bold_) keep_up_length(batch.pairs.width);
  scale(slopes, -1 / std::sqrt(length(slopes)));
  const double bold = width() * (1 - progress());
  checks_drift_ = !drift_.empty() && steps_ % 2 == 1 && progress() > kSettling;
  move(terrain_->problem.add_up_directions(first_direction_, slopes), is_bold_ ? bold : length_);
  begin_step();
}

/// Where noise drowns the checks, distrust would shrink the steps to nothing. So they stay above a
/// share of the step of Ivgi, Hinder and Carmon (2023): the way travelled, over the root of the
/// summed squares of the slopes.
void Walk::keep_up_length(double width) {
  constexpr double kShare = 0.3;  // twice that did as well, and the whole step was unstable
  constexpr double kNear = 1.5;   // a length within this factor of the least is held up by it
  const double now = of_probes_.square / square(width);
  energy_ += now;
  if (terrain_->noise == Noise::unseen || !(energy_ > 0)) return;
  const double travelled = distance(average_, terrain_->problem.start) / std::sqrt(length(x_));
  const double least = kShare * travelled * std::sqrt(now / energy_);
  length_ = std::max(length_, least);
  is_drowned_ = length_ <= kNear * least;
}

void Walk::move(std::vector<float> sum, double length) {
  const Region& region = terrain_->problem.region;
  const auto t = static_cast<double>(steps_++);
  const double fading = is_drowned_ ? kDrownedAverageFading : kAverageFading;
  const double kept = t / (t + kDriftFading), rate = fading / (t + fading);
  const bool has_drift = !drift_.empty(), has_bounds = !region.is_free();
  const double in_widths = length / first_width_, beyond = kBeyondBounds * width();
  for (size_t i = 0; i < x_.size(); ++i) {
    const double share = has_bounds ? share_of_width<Lanes<double, 1>>(
                                          region.lower()[i], region.upper()[i], terrain_->unit)
                                          .lane(0)
                                    : 1;
    const double step = in_widths * sum[i];
    if (has_drift) drift_[i] = static_cast<float>(kept * drift_[i] + step);
    const double drift = has_drift ? pull_ * drift_[i] : 0;
    const double wanted = x_[i] + share * first_width_ * (step + drift);
    double seen = x_[i] = wanted;
    if (has_bounds) {
      const double lower = region.lower()[i], upper = region.upper()[i];
      x_[i] = std::clamp(wanted, lower - share * beyond, upper + share * beyond);
      seen = std::clamp(wanted, lower, upper);
    }
    average_[i] += rate * (seen - average_[i]);
    sum[i] = static_cast<float>(checks_drift_ ? drift : step);
  }
  if (!is_bold_ && !std::ranges::all_of(sum, [](float part) { return part == 0; }))
    checked_ = std::move(sum);
}

/// If the cost still falls along the last move, the next goes further.
void Walk::take_check(const Batch& batch) {
  if (terrain_->noise == Noise::unseen &&
      batch.values_of(0, 0)[0] != batch.values_of(batch.size() - 2, 0)[0])
    terrain_->noise = Noise::replays;
  Vector slopes = rises(batch);
  for (double& slope : slopes) slope = std::isnan(slope) ? 0 : slope;
  (checks_drift_ ? of_drifts_ : of_steps_).standardise(slopes, kMemory);
  double change = -kGain * mean(slopes);
  if (terrain_->noise != Noise::unseen)
    change = (change - kGain * kDistrust) /
             std::sqrt(1 + static_cast<double>(steps_) / kStepsOfFullGain);
  if (checks_drift_)
    pull_ = std::min(most_pull(), pull_ * fm::exp(change));
  else
    length_ *= fm::exp(change);
  checked_ = std::vector<float>();  // which frees it
  phase_ = Phase::probe;
}

void Walk::state(Archive& archive) {
  archive("is_bold", is_bold_);
  archive("is_first", is_first_);
  archive("is_drowned", is_drowned_);
  archive("energy", energy_);
  archive("budget", budget_);
  archive("spent", spent_);
  archive("steps", steps_);
  archive("x", x_);
  archive("average", average_);
  archive("drift", drift_);
  archive("first_width", first_width_);
  archive("length", length_);
  archive("pull", pull_);
  archive("caution", caution_);
  archive("of_probes", of_probes_);
  archive("of_steps", of_steps_);
  archive("of_drifts", of_drifts_);
  archive("phase", phase_);
  archive("first_sample", first_sample_);
  archive("first_direction", first_direction_);
  archive("pool", pool_);
  archive("picks", picks_);
  archive("signs", signs_);
  archive("fit", fit_);
  archive("checked", checked_);
  archive("checks_drift", checks_drift_);
}

}  // namespace freemessage::detail::search

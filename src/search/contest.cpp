#include "search/contest.hpp"

namespace freemessage::detail::search {

bool Contest::is_affordable() const {
  constexpr u64 kFewestTrialSteps = 4;
  return terrain_.share(kTrialShare) >= kFewestTrialSteps * terrain_.probes;
}

u32 Contest::usual_samples() const {
  constexpr double kShareForAPoint = 0.005;
  return static_cast<u32>(std::clamp<u64>(terrain_.share(kShareForAPoint), 2, 1 << 16));
}

u64 Contest::left_after(u64 evaluations, int raced) const {
  const u64 budget = terrain_.problem.budget;
  return budget - std::min(budget, terrain_.spent + evaluations + u64{usual_samples()} * raced);
}

void Contest::begin_race(int points, bool is_glance) {
  constexpr u32 kFewSamples = 8;
  const bool needs_few = is_glance || terrain_.noise == Noise::unseen;
  points_ = points;
  samples_ = needs_few ? std::min(usual_samples(), kFewSamples) : usual_samples();
  first_sample_ = terrain_.fresh_samples(samples_);
  costs_.clear();
}

Batch Contest::ask(ConstRow point) const {
  return {Matrix::of_rows({point}), first_sample_, samples_};
}

void Contest::tell(const Batch& batch) {
  costs_.push_back(terrain_.problem.objective.costs(batch, 0));
}

Contest::Loss Contest::loss(int first, int second, double aversion) const {
  Vector both[2];
  size_t failures[2] = {};
  for (size_t n = 0; n < samples_; ++n) {
    const double a = costs_[first][n], b = costs_[second][n];
    failures[0] += std::isfinite(a) ? 0 : 1, failures[1] += std::isfinite(b) ? 0 : 1;
    if (std::isfinite(a - b)) both[0].push_back(a), both[1].push_back(b);
  }
  if (both[0].empty() || (terrain_.problem.on_nan != OnNan::skip && failures[0] != failures[1]))
    return {failures[0] < failures[1] ? -kInfinity : kInfinity, 0};
  Criterion objective = terrain_.problem.objective;
  objective.aversion = aversion;
  const Fit fits[2] = {objective.fit(both[0]), objective.fit(both[1])};
  for (const int side : {0, 1}) objective.to_influences(fits[side], both[side]);
  const Vector differences = plus(both[0], -1, both[1]);
  const double count = length(differences);
  const double spread = distance(differences, Vector(differences.size(), mean(differences)));
  return {fits[0].value - fits[1].value, spread / std::sqrt(count * std::max(1.0, count - 1))};
}

double Contest::deviation(int point) const {
  Vector finite = costs_[point];
  std::erase_if(finite, [](double cost) { return !std::isfinite(cost); });
  return finite.empty() ? 0 : terrain_.problem.objective.fit(finite).deviation;
}

void Contest::state(Archive& archive) {
  archive("points", points_);
  archive("samples", samples_);
  archive("first_sample", first_sample_);
  archive("costs", costs_);
}

}  // namespace freemessage::detail::search

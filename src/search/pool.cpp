#include "search/pool.hpp"

namespace freemessage::detail::search {

void Pool::take_in(const Criterion& criterion, ConstRow costs, double remembers) {
  constexpr double kStale = 4;       // standard errors below the pool: the chain has left it behind
  constexpr double kRefitAfter = 8;  // when one cost in this many is new, so that fits stay cheap
  constexpr size_t kLargest = 1 << 20;
  const auto count = static_cast<double>(costs.size());
  if (mean(costs) < fit_.mean - kStale * fit_.deviation / std::sqrt(count)) costs_.clear();
  costs_.insert(costs_.end(), costs.begin(), costs.end());
  seen_ += costs.size();
  unfitted_ += costs.size();
  if (remembers > 0 && kRefitAfter * static_cast<double>(unfitted_) < length(costs_)) return;
  const size_t kept =
      costs.size() +
      std::min(kLargest, static_cast<size_t>(remembers * static_cast<double>(seen_)));
  if (costs_.size() > kept) costs_.erase(costs_.begin(), costs_.end() - static_cast<i64>(kept));
  unfitted_ = 0;
  fit_ = criterion.fit(costs_);
  if (!measures_rarity_) return;
  Vector influences = costs_;
  criterion.to_influences(fit_, influences);
  for (double& each : influences) each = square(each - fit_.mean_influence());
  rarity_ =
      std::fmax(0, dot(influences, influences) / length(influences) / square(mean(influences)));
}

Risks Pool::risks(const Criterion& criterion, Matrix costs, double remembers) {
  take_in(criterion, costs[0], remembers);
  const size_t half = costs.columns() / 2;
  const int points = costs.rows();
  const auto part = [&](int point, int which) { return costs[point].subspan(which * half, half); };
  // A risk rises by whatever all its costs rise by, which the influence function knows only to
  // first order. So each point's mean rise is set aside. It is taken from the other half, since a
  // half's own would bring the bias back.
  Matrix rises(2, points);
  for (int which = 0; which < 2 && fit_.to_tail != 0; ++which) {
    const double own = mean(part(0, 1 - which));
    for (int point = 1; point < points; ++point)
      rises[which][point] = mean(part(point, 1 - which)) - own;
  }
  for (int which = 0; which < 2 && fit_.to_tail != 0; ++which) {
    for (int point = 1; point < points; ++point) {
      const double rise = rises[which][point];
      for (double& cost : part(point, which)) cost -= rise;
    }
  }
  const double offset = fit_.value - fit_.mean_influence();
  const auto tabulate = [&](auto mean_influence) {
    Matrix found(2, points);
    for (int which = 0; which < 2; ++which) {
      for (int point = 0; point < points; ++point)
        found[which][point] = offset + mean_influence(part(point, which)) + rises[which][point];
    }
    return found;
  };
  Risks found;
  if (criterion.has_corner(fit_))
    found.rounded = tabulate([&](ConstRow own) { return criterion.rounded_influence(fit_, own); });
  criterion.to_influences(fit_, costs.numbers());
  found.exact = tabulate([](ConstRow influences) { return mean(influences); });
  if (found.rounded.empty()) found.rounded = found.exact;
  return found;
}

void Pool::state(Archive& archive) {
  archive("costs", costs_);
  archive("seen", seen_);
  archive("unfitted", unfitted_);
  archive("rarity", rarity_);
  archive("measures_rarity", measures_rarity_);
  archive("fit", fit_);
}

}  // namespace freemessage::detail::search

#include "run/lattice_search.hpp"

#include "search/lattice.hpp"

namespace freemessage::detail {
namespace {

class LatticeSearch {
  using Lattice = search::Lattice;
  using Point = search::Vector;

 public:
  LatticeSearch(const Plan& plan, Driver& driver, ChainId chain, std::span<const double> relaxed)
      : planned_(plan.manifest.configs[chain.config]),
        driver_(driver),
        chain_(chain),
        relaxed_(relaxed.begin(), relaxed.end()),
        region_(plan.group_of(chain.config).shape, plan.group_of(chain.config).geometry,
                plan.configs[chain.config].settings),
        lattice_(region_),
        singles_(lattice_.single_moves()) {
    // Enough for the roundings, and for three rounds of all single moves and half as many double.
    const u64 samples = std::max<u64>(2, planned_.search_budget / (8 + 9 * singles_.size() / 2));
    sample_.phase = Phase::design;
    sample_.samples = samples;
    sample_.seed =
        plan.group_of(chain.config).shape.seed ^ (chain.replicate + 1) * 0x9E3779B97F4A7C15U;
    trials_left_ = planned_.search_budget / samples;
  }

  Point run() {
    best_ = lattice_.rounded(relaxed_);
    std::vector<Point> roundings{best_};
    // A constraint holds the relaxed answer between whole points, and only some of them keep it.
    for (const double offset : {0.999, 0.001, 0.83, 0.17, 0.67, 0.33}) {
      if (!planned_.limits.empty() || !region_.is_box())
        roundings.push_back(lattice_.rounded(relaxed_, offset));
    }
    if (const auto first =
            std::ranges::find_if(roundings, [&](const Point& x) { return is_feasible(x); });
        first != roundings.end())
      best_ = *first;
    try_points(roundings);
    for (Point centre; trials_.contains(best_) && centre != best_;) {
      centre = best_;
      try_points(most_promising(centre, singles_, singles_.size()));
      try_points(most_promising(centre, lattice_.double_moves(),
                                std::max<size_t>(4, singles_.size() / 2)));
    }
    for (Point centre; trials_.contains(best_) && centre != best_;) {
      centre = best_;
      for (int j = 0; j < region_.dimension(); ++j) {
        if (!contains(region_.integers(), j)) refit(j);
      }
    }
    return best_;
  }

  [[nodiscard]] bool is_feasible(const Point& point) const {
    return !point.empty() && region_.violation(point) == 0;
  }

 private:
  struct Trial {
    Score<double> score{};
    std::vector<double> excesses;  // of each limit over its bound, with a margin for chance

    [[nodiscard]] std::pair<double, double> merit() const {
      double sum = 0;
      for (const double excess : excesses) sum += excess < 0 ? 0 : excess;
      if (std::isnan(sum + score.objective)) return {kInfinity, kInfinity};
      return {sum, score.objective};
    }
  };

  [[nodiscard]] Point shifted(Point point, int j, double by) const {
    point[j] += by;
    return point[j] < region_.lower()[j] || point[j] > region_.upper()[j] ? Point() : point;
  }

  /// A continuous coordinate suits the relaxed point, and carries the noise of its rounding. This
  /// tries the lowest point of a parabola along it, while the budget lasts.
  void refit(int j) {
    constexpr double kProbe = 0.03, kFarthest = 16;  // of the coordinate's size; in probes
    const Point centre = best_;
    const double probe = kProbe * (centre[j] == 0 ? 1 : std::abs(centre[j]));
    const Point behind = shifted(centre, j, -probe);
    const Point ahead = shifted(centre, j, probe);
    try_points({behind, ahead});
    if (!trials_.contains(behind) || !trials_.contains(ahead)) return;
    const auto rise = [&](const Point& point) {
      return trials_[point].score.objective - trials_[centre].score.objective;
    };
    const double bend = rise(ahead) + rise(behind);
    if (!(bend > 0 && std::isfinite(bend))) return;
    const double probes =
        std::clamp(0.5 * (rise(behind) - rise(ahead)) / bend, -kFarthest, kFarthest);
    try_points({shifted(centre, j, probes * probe)});
  }

  /// A double move is foretold by the sum of its single ones. Others go by their distance.
  std::vector<Point> most_promising(const Point& centre, const std::vector<Lattice::Move>& moves,
                                    size_t count) {
    std::vector<std::tuple<std::pair<double, double>, double, Point>> ranked;
    for (const Lattice::Move& move : moves) {
      Point point = lattice_.moved(centre, move);
      if (!is_feasible(point) || trials_.contains(point)) continue;
      Trial guess = trials_[centre];
      const auto a = trials_.find(lattice_.moved(centre, {move.first, move.first_by}));
      const auto b = trials_.find(lattice_.moved(centre, {move.second, move.second_by}));
      if (a != trials_.end() && b != trials_.end()) {
        guess.score.objective =
            a->second.score.objective + b->second.score.objective - guess.score.objective;
        for (size_t k = 0; k < guess.excesses.size(); ++k)
          guess.excesses[k] = a->second.excesses[k] + b->second.excesses[k] - guess.excesses[k];
      }
      double distance = 0;
      for (size_t j = 0; j < point.size(); ++j) distance += std::pow(point[j] - relaxed_[j], 2);
      ranked.emplace_back(guess.merit(), distance, std::move(point));
    }
    std::sort(ranked.begin(), ranked.end());
    std::vector<Point> points;
    for (size_t n = 0; n < std::min(count, ranked.size()); ++n)
      points.push_back(std::get<Point>(ranked[n]));
    return points;
  }

  void try_points(const std::vector<Point>& candidates) {
    std::vector<Point> points;
    for (const Point& point : candidates) {
      if (is_feasible(point) && !trials_.contains(point) && points.size() < trials_left_)
        intern(points, point);
    }
    trials_left_ -= points.size();
    const std::vector<ChainId> chains(points.size(), chain_);
    const auto point_of = [&](size_t i, std::span<double> out) {
      std::ranges::copy(points[i], out.begin());
    };
    driver_.score(chains, sample_, point_of,
                  [&](size_t i, const Scored& scored) { trials_[points[i]].score = scored.score; });
    for (ScoringSample sample = sample_; std::cmp_less(++sample.limit, planned_.limits.size());) {
      const LimitManifest& limit = planned_.limits[sample.limit];
      driver_.score(chains, sample, point_of, [&](size_t i, const Scored& scored) {
        trials_[points[i]].excesses.push_back(scored.score.objective + std::fmax(0, scored.above) -
                                              limit.sign() * limit.bound);
      });
    }
    for (const Point& point : points) {
      const Trial &held = trials_[best_], &rival = trials_[point];
      if (rival.merit() < held.merit() &&
          (held.merit().first > 0 || sure_gain(held.score, rival.score, 1) > 0))
        best_ = point;
    }
  }

  const ConfigManifest& planned_;
  Driver& driver_;
  ChainId chain_;
  Point relaxed_, best_;
  search::Region region_;
  Lattice lattice_;
  std::vector<Lattice::Move> singles_;
  ScoringSample sample_;
  u64 trials_left_;
  std::map<Point, Trial> trials_;
};

}  // namespace

bool search_lattice(const Plan& plan, Driver& driver, ChainId chain, std::span<double> answer) {
  LatticeSearch search(plan, driver, chain, answer);
  const search::Vector found = search.run();
  std::ranges::copy(found, answer.begin());
  return search.is_feasible(found);
}

}  // namespace freemessage::detail

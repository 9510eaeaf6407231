// A whole search, to show what one needs. Test programs that link this file know "random-search".
#include "search/search.hpp"
#include "support/host_random.hpp"

namespace freemessage::detail::search {
namespace {

/// Tries a few points around the best so far on a fresh sample, and narrows when none is better.
struct RandomSearch : Search {
  const Problem& problem;
  Vector best = problem.start;
  double radius = 1;
  u64 round = 0;

  explicit RandomSearch(const Problem& given) : problem(given) {}

  [[nodiscard]] Batch ask() const override {
    const HostRandom random(problem.seed, Phase::design);
    Batch batch{Matrix::of_rows({best, best, best, best, best, best}), round * 19, 19};
    const Row others = batch.points.numbers().subspan(best.size());
    for (size_t n = 0; n < others.size(); ++n)
      others[n] += radius * random.normal(problem.replicate, round * others.size() + n);
    for (int p = 1; p < batch.points.rows(); ++p) problem.region.project(batch.points[p]);
    return batch;
  }
  void tell(const Batch& batch) override {
    Vector risks;
    for (int p = 0; p < batch.points.rows(); ++p)
      risks.push_back(problem.objective.estimate(problem.objective.costs(batch, p)).value);
    const auto winner = static_cast<int>(std::ranges::min_element(risks) - risks.begin());
    best = copy_of(batch.points[winner]);
    radius *= winner == 0 ? 0.7 : 1.05;
    ++round;
  }
  [[nodiscard]] Vector answer() const override { return best; }
  void state(Archive& archive) override {
    archive("best", best), archive("radius", radius), archive("round", round);
  }
};

const SearchKind registered =
    registry().emplace_back(SearchKind{"random-search", make<RandomSearch>});

}  // namespace
}  // namespace freemessage::detail::search

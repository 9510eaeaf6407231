// Finds each variable's unit: the step along it that changes a sample's cost as much as the steps
// along the others do. It is like the search for difference intervals of Gill, Murray, Saunders and
// Wright (1983), on a common sample.
//
// The other stages can learn units too, but slowly once they have mixed the axes, and raw data can
// differ by many orders of magnitude.
#include "freemessage/math.hpp"
#include "search/stage.hpp"

namespace freemessage::detail::search {
namespace {

constexpr int kMostRounds = 8;
constexpr double kLargestChange = 30;  // in a round
constexpr double kNearEnough = 3;      // a step that is right within this factor stays as it is

class Scaling final : public Stage {
 public:
  using Stage::Stage;

  void begin() override { probe(); }

  void tell(const Batch& batch) override {
    next = {};
    const int d = shared_.dimension();
    const Vector centre = shared_.objective.costs(batch, 0);
    Vector effects(d), powers(d);
    for (int i = 0; i < d; ++i) std::tie(effects[i], powers[i]) = effect_of(batch, centre, i);
    if (rounds_ == 0) target_ = choose_target(centre, effects);
    if (!(target_ > 0 && std::isfinite(target_))) return;
    bool has_changed = false;
    for (int i = 0; i < d; ++i) {
      double& step = site.frame[i][i];
      const double factor = std::min(std::clamp(fm::pow(target_ / effects[i], 1 / powers[i]),
                                                1 / kLargestChange, kLargestChange),
                                     shared_.chart.widest(i) / step);
      if (effects[i] == 0 || (factor < kNearEnough && factor > 1 / kNearEnough)) continue;
      step *= factor;
      has_changed = true;
    }
    if (has_changed && ++rounds_ < kMostRounds) probe();
  }

 private:
  /// The mean size of the change along an axis, and the power of the step that it grows with: 1 on
  /// a slope, and 2 at the bottom of a bowl.
  [[nodiscard]] std::pair<double, double> effect_of(const Batch& batch, const Vector& centre,
                                                    int i) const {
    const Vector ahead = plus(shared_.objective.costs(batch, 1 + i), -1, centre);
    const Vector behind =
        plus(shared_.objective.costs(batch, 1 + shared_.dimension() + i), -1, centre);
    double changes = 0, curvatures = 0;
    for (int n = 0; n < length(centre); ++n) {
      if (!std::isfinite(centre[n])) continue;
      changes += std::abs(ahead[n]) + std::abs(behind[n]);
      curvatures += std::abs(ahead[n] + behind[n]);
    }
    if (!std::isfinite(changes)) return {kInfinity, 2};
    return {changes / (2 * length(centre)), changes > 0 ? 1 + curvatures / changes : 1};
  }

  /// The usual effect, but no more than the size of the costs themselves.
  [[nodiscard]] static double choose_target(Vector costs, const Vector& effects) {
    std::erase_if(costs, [](double cost) { return !std::isfinite(cost); });
    const double usual = order_statistic(effects, 0.5),
                 size = norm(costs) / std::sqrt(length(costs));
    return size > 0 ? std::min(usual, size) : usual;
  }

  void probe() {
    Matrix points = Matrix::of_rows({site.centre});
    for (const double side : {1.0, -1.0}) {
      for (int i = 0; i < shared_.dimension(); ++i)
        points.append(plus(site.centre, side, site.frame[i]));
    }
    if (can_pay(u64{samples} * points.rows()))
      next = shared_.on_fresh_samples(std::move(points), samples);
  }

  void own_state(Archive& archive) override {
    archive("rounds", rounds_), archive("target", target_);
  }

  int rounds_ = 0;
  double target_ = 0;
};

}  // namespace

std::unique_ptr<Stage> make_scaling(Shared& shared) { return std::make_unique<Scaling>(shared); }

}  // namespace freemessage::detail::search

#include "run/tally.hpp"

#include "results/ledger.hpp"

namespace freemessage::detail {

Shape tally_shape(Shape shape, u64 first, u64 draws) {
  shape.update = GradientTally::kId;
  shape.update_states = 0;
  shape.schedule = Constant::kId;  // which leaves the rates as they are
  shape.pilot = shape.scaling = 0;
  shape.phase = Phase::proximal;
  shape.keep_to_philox();
  shape.steps = first + draws;
  return shape;
}

std::vector<Tallied> tally(Driver& driver, Tile tile, const ChainList& list, const Shape& shape) {
  driver.advance(tile, list, shape, {});
  std::vector<Tallied> found;
  for (size_t chain = 0; chain < tile.chains.size(); ++chain) {
    const auto number = [&](const char* name) { return tile.field(name, chain)[0]; };
    const double count = number("fault.reason") == 0 ? number("update.count") : kNaN;
    found.push_back({tile.field("update.mean", chain), number("update.squares") / (count - 1),
                     number("update.cosines") / count});
  }
  return found;
}

void trace_gradient(const Plan& plan, Evaluator& evaluator, const Tile& traced, size_t point,
                    Ledger& ledger) {
  constexpr u64 kDraws = 64;  // which tell the variance to about a fifth
  const ChainList list(plan, traced.chains);
  const Shape shape = tally_shape(list.group().shape, point * kDraws, kDraws);
  Tile tile = start_tile(traced.chains, list, shape, starting_points(plan, traced.chains));
  tile.continue_from(traced);
  tile.step = point * kDraws;
  Driver driver(plan, evaluator, [](double, double) {});  // the run's own is in mid-flight
  const std::vector<Tallied> found = tally(driver, std::move(tile), list, shape);
  for (size_t i = 0; i < found.size(); ++i) {
    if (std::isnan(found[i].variance)) continue;
    const double mean_square =
        search::dot(found[i].mean, found[i].mean) + found[i].variance * (kDraws - 1) / kDraws;
    std::ranges::copy(
        std::array{std::sqrt(mean_square), found[i].variance, traced.field("risk.y", i)[0],
                   traced.field("risk.z", i)[0]},
        ledger.gradient(traced.chains[i].config, traced.chains[i].replicate, point).begin());
  }
}

}  // namespace freemessage::detail

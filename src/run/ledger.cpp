#include "run/ledger.hpp"

namespace freemessage::detail {

size_t Ledger::lay_out(const Outline& outline, std::vector<Place>& places) {
  size_t end = 0;
  for (size_t index = 0; index < outline.configs.size(); ++index) {
    const ConfigOutline& config = outline.configs[index];
    const bool traced =
        std::binary_search(outline.trace.configs.begin(), outline.trace.configs.end(), index);
    Place& place = places.emplace_back();
    place.dimension = outline.dimension(index);
    place.traced = traced ? std::min(outline.trace.replicates, config.replicates) : 0;
    place.points = std::min(outline.trace.points, config.steps) + 1;
    place.records_start = end;
    place.tails_start = place.record(config.replicates).start;
    place.trace_start = place.tails(std::min(kTailReplicates, config.replicates)).start;
    place.costs = {place.trace(place.traced, 0).start, index < kKeptConfigs ? kKeptCosts : 0};
    end = place.costs.start + place.costs.size;
  }
  return end;
}

double Ledger::count_values(const Outline& outline) {
  std::vector<Place> places;
  return static_cast<double>(lay_out(outline, places));
}

Ledger::Ledger(const Outline& outline) { values_.assign(lay_out(outline, places_), kNaN); }

std::vector<double> Ledger::column(size_t config, size_t field, size_t replicates) const {
  std::vector<double> values(replicates, kNaN);
  for (size_t replicate = 0; replicate < replicates; ++replicate) {
    if (ok(config, replicate)) values[replicate] = record(config, replicate)[field];
  }
  return values;
}

std::string status_text(std::span<const double> record) {
  const auto is = [&](Fault fault) { return record[kStatus] == static_cast<int>(fault); };
  if (is(Fault::none)) return "ok";
  if (is(Fault::cost)) return fmt::format("non-finite cost at step {:.0f}", record[kFaultStep]);
  if (is(Fault::probe))
    return fmt::format("non-finite cost at a probe at step {:.0f}", record[kFaultStep]);
  if (is(Fault::diverged)) return fmt::format("diverged at step {:.0f}", record[kFaultStep]);
  if (is(Fault::score))
    return fmt::format("non-finite objective after step {:.0f}", record[kFaultStep]);
  return record[kStatus] == kDropped ? "dropped by halving" : "in another shard";
}

}  // namespace freemessage::detail

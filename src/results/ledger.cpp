#include "results/ledger.hpp"

#include "freemessage/detail/faults.hpp"

namespace freemessage::detail {

Field field_named(std::string_view name) {
  return static_cast<Field>(std::find(kFieldNames.begin(), kFieldNames.end(), name) -
                            kFieldNames.begin());
}

size_t Ledger::lay_out(const Manifest& manifest, size_t fields, std::vector<Place>& places) {
  size_t end = 0;
  for (size_t index = 0; index < manifest.configs.size(); ++index) {
    const ConfigManifest& config = manifest.configs[index];
    const bool traced =
        std::binary_search(manifest.trace.configs.begin(), manifest.trace.configs.end(), index);
    Place& place = places.emplace_back();
    place.fields = fields;
    place.dimension = manifest.dimension(index);
    place.traced = traced ? std::min(manifest.trace.replicates, config.replicates) : 0;
    place.points = std::min(manifest.trace.points, config.steps) + 1;
    place.records_start = end;
    place.tails_start = place.record(config.replicates).start;
    place.trace_start = place.tails(std::min(kTailReplicates, config.replicates)).start;
    place.costs = {place.trace(place.traced, 0).start, index < kKeptConfigs ? kKeptCosts : 0};
    end = place.costs.start + place.costs.size;
  }
  return end;
}

double Ledger::count_values(const Manifest& manifest, size_t fields) {
  std::vector<Place> places;
  return static_cast<double>(lay_out(manifest, fields, places));
}

Ledger::Ledger(const Manifest& manifest, size_t fields) {
  values_.assign(lay_out(manifest, fields, places_), kNaN);
}

Ledger Ledger::renamed(const Manifest& manifest, const std::vector<std::string>& names) const {
  std::vector<Field> fields;
  fields.reserve(names.size());
  for (const std::string& name : names) fields.push_back(field_named(name));
  Ledger ledger(manifest);
  for (size_t config = 0; config < places_.size(); ++config) {
    for (size_t replicate = 0; replicate < manifest.configs[config].replicates; ++replicate) {
      const auto from = record(config, replicate);
      const auto to = ledger.record(config, replicate);
      for (size_t i = 0; i < fields.size(); ++i) {
        if (fields[i] != kRecordFields) to[fields[i]] = from[i];
      }
      std::copy(from.begin() + std::ssize(fields), from.end(), to.begin() + kRecordFields);
    }
    // The tails, the trace and the costs follow the records.
    const Place& place = places_[config];
    std::copy(values_.data() + place.tails_start,
              values_.data() + place.costs.start + place.costs.size,
              ledger.values_.data() + ledger.places_[config].tails_start);
  }
  return ledger;
}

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

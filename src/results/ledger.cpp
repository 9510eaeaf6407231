#include "results/ledger.hpp"

#include <sys/mman.h>

#include "freemessage/detail/faults.hpp"
#include "support/parallel.hpp"
#include "support/text.hpp"

namespace freemessage::detail {

const LedgerNames& ledger_names() {
  static const LedgerNames names = [] {
    LedgerNames made{
        split("status fault_step objective mean deviation semideviation below above "
              "held_out_objective held_out_mean held_out_deviation held_out_semideviation "
              "held_out_below held_out_above rescored rescored_below rescored_above score_error "
              "start_objective start_margin broken moreau missing spent converged "
              "alpha beta gamma mu unit y z",
              ' '),
        split("q50 q90 q95 q99 var cvar held_out_q50 held_out_q90 held_out_q95 held_out_q99 "
              "held_out_var held_out_cvar",
              ' ')};
    for (int block = 0; block < kStartSize - kBlocks; ++block)
      made.findings.push_back(fmt::format("block_{}", block));
    for (const std::string& name :
         split("start_size replay_gap flat gain gain_deviation unbounded rare_share", ' '))
      made.findings.push_back(name);
    made.findings.insert(made.findings.end(), kStageNames.begin(), kStageNames.end());
    return made;
  }();
  return names;
}

namespace {

size_t position_among(const std::vector<std::string>& names, std::string_view name) {
  return std::find(names.begin(), names.end(), name) - names.begin();
}

/// One by one, the page faults of a large ledger take longer than filling it. Huge pages would be
/// quicker still, but a virtual machine can take milliseconds to find each. A refusal is no harm.
void map_pages_at_once(void* memory, size_t bytes, int threads) {
  constexpr size_t kStretch = 1 << 21;
  constexpr int kPopulateWrite = 23;  // MADV_POPULATE_WRITE, which older headers lack
  if (std::align(kStretch, kStretch, memory, bytes) == nullptr) return;
  parallel_for(static_cast<int>(bytes / kStretch), threads, [&](int n) {
    madvise(static_cast<char*>(memory) + n * kStretch, kStretch, kPopulateWrite);
  });
}

/// Copies numbers between two records that order them differently.
class Renaming {
 public:
  Renaming(const std::vector<std::string>& from, const std::vector<std::string>& to) {
    for (size_t i = 0; i < from.size(); ++i) {
      if (contains(to, from[i])) moves_.emplace_back(i, position_among(to, from[i]));
    }
  }
  void copy(std::span<const double> from, std::span<double> to) const {
    for (const auto& [old, now] : moves_) to[now] = from[old];
  }

 private:
  std::vector<std::pair<size_t, size_t>> moves_;
};

}  // namespace

Finding finding_named(std::string_view name) {
  return static_cast<Finding>(position_among(ledger_names().findings, name));
}

Field field_named(std::string_view name) {
  return static_cast<Field>(position_among(ledger_names().fields, name));
}

size_t Ledger::lay_out(const Manifest& manifest, const LedgerNames& names,
                       std::vector<Place>& places) {
  size_t end = 0;
  for (size_t index = 0; index < manifest.configs.size(); ++index) {
    const ConfigManifest& config = manifest.configs[index];
    const bool traced =
        std::binary_search(manifest.trace.configs.begin(), manifest.trace.configs.end(), index);
    Place& place = places.emplace_back();
    place.fields = names.fields.size();
    place.finding_count = names.findings.size();
    place.replicates = config.replicates;
    place.gradient_columns = manifest.trace.quasigradient ? kGradientColumns.size() : 0;
    place.inspected = std::min(kInspectedReplicates, config.replicates);
    place.dimension = manifest.dimension(index);
    place.constraints = config.constraints.size();
    place.traced = traced ? std::min(manifest.trace.replicates, config.replicates) : 0;
    place.points = std::min(manifest.trace.points, config.steps) + 1;
    place.records_start = end;
    place.findings_start = place.record(config.replicates).start;
    place.trace_start = place.findings(place.inspected).start;
    place.costs = {place.trace(place.traced, 0).start, index < kKeptConfigs ? kKeptCosts : 0};
    end = place.costs.start + place.costs.size;
  }
  return end;
}

double Ledger::count_values(const Manifest& manifest, const LedgerNames& names) {
  std::vector<Place> places;
  return static_cast<double>(lay_out(manifest, names, places));
}

Ledger::Ledger(const Manifest& manifest, const LedgerNames& names, int threads) {
  const size_t count = lay_out(manifest, names, places_);
  values_.reserve(count);
  map_pages_at_once(values_.data(), count * sizeof(double), threads);
  values_.assign(count, kNaN);
}

Ledger Ledger::renamed(const Manifest& manifest, const LedgerNames& names) const {
  const Renaming fields(names.fields, ledger_names().fields);
  const Renaming finding_names(names.findings, ledger_names().findings);
  Ledger ledger(manifest);
  for (size_t config = 0; config < places_.size(); ++config) {
    const Place& place = places_[config];
    for (size_t replicate = 0; replicate < manifest.configs[config].replicates; ++replicate) {
      const auto from = record(config, replicate);
      const auto to = ledger.record(config, replicate);
      fields.copy(from, to);
      std::copy(from.begin() + std::ssize(names.fields), from.end(), to.begin() + kRecordFields);
      if (replicate < place.inspected)
        finding_names.copy(findings(config, replicate), ledger.findings(config, replicate));
    }
    // The costs follow the trace.
    std::copy(values_.data() + place.trace_start,
              values_.data() + place.costs.start + place.costs.size,
              ledger.values_.data() + ledger.places_[config].trace_start);
  }
  return ledger;
}

Ledger Ledger::carried_over(const Manifest& manifest, std::span<const u32> places) const {
  Ledger ledger(manifest);
  for (size_t config = 0; config < places_.size(); ++config) {
    const Place &from = places_[config], &to = ledger.places_[places[config]];
    const auto copy = [&](size_t first, size_t last, size_t target) {
      std::copy(values_.data() + first, values_.data() + last, ledger.values_.data() + target);
    };
    copy(from.records_start, from.record(from.replicates).start, to.records_start);
    copy(from.findings_start, from.trace_start, to.findings_start);
    if (from.points == to.points)
      copy(from.trace_start, from.trace(std::min(from.traced, to.traced), 0).start, to.trace_start);
    copy(from.costs.start, from.costs.start + std::min(from.costs.size, to.costs.size),
         to.costs.start);
  }
  return ledger;
}

void Ledger::convert_points(size_t config, const std::function<void(std::span<double>)>& convert) {
  const Place& place = places_[config];
  for (size_t replicate = 0; replicate < place.replicates; ++replicate) {
    convert(record(config, replicate).subspan(kRecordFields, place.dimension));
    convert(record(config, replicate).last(place.dimension));
    for (size_t point = 0; point < place.points && replicate < place.traced; ++point)
      convert(trace(config, replicate, point).subspan(1));
  }
}

std::vector<double> Ledger::found(size_t config, size_t finding) const {
  std::vector<double> values;
  for (size_t replicate = 0; replicate < places_[config].inspected; ++replicate) {
    if (ok(config, replicate)) values.push_back(findings(config, replicate)[finding]);
  }
  return values;
}

std::vector<double> Ledger::column(size_t config, size_t field, size_t replicates) const {
  std::vector<double> values(replicates, kNaN);
  const auto [start, stride] = places_[config].record(0);
  const double* own = values_.data() + start;
  for (size_t replicate = 0; replicate < replicates; ++replicate, own += stride) {
    if (own[kStatus] == 0) values[replicate] = own[field];
  }
  return values;
}

std::optional<size_t> Ledger::median_chain(size_t config, size_t replicates) const {
  for (const int strictness : {2, 1, 0}) {
    std::vector<std::pair<double, size_t>> scores;
    for (size_t n = 0; n < replicates; ++n) {
      if (strictness == 2   ? sound(config, n)
          : strictness == 1 ? ok(config, n)
                            : std::isfinite(xavg(config, n)[0]))
        scores.emplace_back(strictness > 0 ? record(config, n)[kObjective] : 0, n);
    }
    if (scores.empty()) continue;
    const auto middle = scores.begin() + (std::ssize(scores) - 1) / 2;
    std::nth_element(scores.begin(), middle, scores.end());
    return middle->second;
  }
  return {};
}

std::string status_text(std::span<const double> record) {
  const auto is = [&](Fault fault) { return record[kStatus] == static_cast<int>(fault); };
  if (is_infeasible(record)) return "breaks a constraint";
  if (is(Fault::none)) return has_regressed(record) ? "worse than its start" : "ok";
  if (is(Fault::cost)) return fmt::format("non-finite cost at step {:.0f}", record[kFaultStep]);
  if (is(Fault::probe))
    return fmt::format("non-finite cost at a probe at step {:.0f}", record[kFaultStep]);
  if (is(Fault::diverged)) return fmt::format("diverged at step {:.0f}", record[kFaultStep]);
  if (is(Fault::score))
    return fmt::format("non-finite objective after step {:.0f}", record[kFaultStep]);
  if (record[kStatus] == kUnfinished) return "unfinished";
  return record[kStatus] == kDropped ? "dropped by halving" : "in another shard";
}

}  // namespace freemessage::detail

#include "run/assess.hpp"

#include "plan/wide.hpp"
#include "run/audit.hpp"
#include "run/tally.hpp"
#include "stats/describe.hpp"
#include "stats/diagnosis.hpp"
#include "support/parallel.hpp"

namespace freemessage::detail {
namespace {

constexpr u32 kMostTraceRows = 2048, kMostTraceSamples = 512;
constexpr u32 kMostTailRows = 65536, kMostTailSamples = 8192;

}  // namespace

PointOf Assessor::averages(const std::vector<ChainId>& chains) const {
  return [this, &chains](size_t i, std::span<double> out) {
    std::copy_n(ledger_.xavg(chains[i].config, chains[i].replicate).begin(), out.size(),
                out.begin());
  };
}

void Assessor::trace(const Tile& tile, size_t point) {
  const Group& group = plan_.group_of(tile.chains[0].config);
  HostChain host(group, group.shape);
  for (size_t i = 0; i < tile.chains.size(); ++i) {
    const ChainId chain = tile.chains[i];
    host.load(plan_.configs[chain.config].settings, tile, i);
    if (host.fault().reason == Fault::none)
      host.last_iterate(ledger_.trace(chain.config, chain.replicate, point).subspan(1));
  }
  if (plan_.manifest.trace.quasigradient && has_quasigradient(group))
    trace_gradient(plan_, driver_.evaluator(), tile, point, ledger_);
}

Searches::Watch Assessor::tracer(u32 config) const {
  if (plan_.manifest.trace.configs.empty()) return {};
  std::vector<u64> marks = plan_.manifest.trace_steps(config);
  for (u64& mark : marks) mark *= plan_.manifest.configs[config].evaluations_per_step;
  marks.back() = plan_.group_of(config).budget;  // which may be no whole number of steps
  return [this, marks](const SearchChain& chain, u64 spent) {
    const ChainId id = chain.id;
    if (id.replicate >= ledger_.traced_replicates(id.config)) return;
    for (auto mark = std::ranges::lower_bound(marks, chain.spent);
         mark < marks.end() && *mark < spent; ++mark) {
      std::ranges::copy(chain.search->answer(),
                        &ledger_.trace(id.config, id.replicate, mark - marks.begin())[1]);
    }
  };
}

/// All the points at once, so that the steps need not wait for it and each draw serves many.
void Assessor::score_traces(const std::vector<ChainId>& tile) {
  std::vector<ChainId> chains;
  std::vector<std::span<double>> rows;
  const Group& group = plan_.group_of(tile[0].config);
  const size_t points = plan_.manifest.trace_steps(tile[0].config).size();
  for (const ChainId& chain : tile) {
    for (size_t point = 0;
         point < points && chain.replicate < ledger_.traced_replicates(chain.config); ++point) {
      const std::span<double> row = ledger_.trace(chain.config, chain.replicate, point);
      if (!std::isnan(row[1])) chains.push_back(chain), rows.push_back(row);
    }
  }
  driver_.score(
      chains,
      {.errand = Errand::trace,
       .most = (group.problem->exact() ? kMostTraceRows : kMostTraceSamples) /
               static_cast<u32>(is_wide(group) ? kWideDiscount : 1)},
      [&](size_t i, std::span<double> out) { std::ranges::copy(rows[i].subspan(1), out.begin()); },
      [&](size_t i, const Scored& scored) {
        rows[i][0] = std::isfinite(scored.score.objective) ? scored.score.objective : kNaN;
      });
}

void Assessor::score(const std::vector<ChainId>& chains, bool held_out) {
  const Problem& problem = *plan_.group_of(chains[0].config).problem;
  const ScoringSample sample{.held_out = held_out};
  // Rows may come in any order, so their quantiles need them all, or else a sample of its own.
  const bool many_rows =
      problem.exact() &&
      (held_out ? problem.dataset.held_out : problem.dataset.training).size() > kMostTailRows;
  ScoringSample keeping = sample;
  keeping.kept = problem.exact() ? kMostTailRows : kMostTailSamples;
  if (many_rows) keeping.most = kMostTailRows;
  std::vector<ChainId> inspected, others;
  for (const ChainId& chain : chains) {
    if (chain.replicate < kInspectedReplicates) inspected.push_back(chain);
    if (chain.replicate >= kInspectedReplicates || many_rows) others.push_back(chain);
  }

  const auto store = [&](ChainId chain, const Scored& scored) {
    const Score<double>& score = scored.score;
    const std::span<double> record = ledger_.record(chain.config, chain.replicate);
    std::ranges::copy(std::array{score.objective, score.mean, score.deviation, score.semideviation,
                                 scored.below, scored.above},
                      &record[held_out ? kHeldOutObjective : kObjective]);
    if (held_out) return;
    record[kScoreError] = score.error;
    static_assert(kStartSize - kBlocks == kScoringBlocks);
    if (chain.replicate < kInspectedReplicates)
      std::ranges::copy(score.blocks.items,
                        &ledger_.findings(chain.config, chain.replicate)[kBlocks]);
  };
  driver_.score(others, sample, averages(others),
                [&](size_t i, const Scored& scored) { store(others[i], scored); });
  driver_.score(inspected, keeping, averages(inspected), [&](size_t i, const Scored& scored) {
    const ChainId chain = inspected[i];
    if (!many_rows) store(chain, scored);
    if (!std::isfinite(scored.score.objective)) return;
    const std::span<double> costs(scored.costs.begin(),
                                  std::remove_if(scored.costs.begin(), scored.costs.end(),
                                                 [](double cost) { return !std::isfinite(cost); }));
    if (const std::span<double> kept = ledger_.costs(chain.config);
        chain.replicate == 0 && !held_out) {
      const size_t count = std::min(kept.size(), costs.size());
      for (size_t n = 0; n < count; ++n) kept[n] = costs[n * costs.size() / count];
    }
    if (costs.empty()) return;
    const auto tails = ledger_.findings(chain.config, chain.replicate)
                           .subspan(held_out ? kHeldOutQuantiles : kQuantiles);
    select_quantiles(costs, kTailLevels, tails);
    std::tie(tails[kValueAtRisk], tails[kTailMean]) =
        var_and_cvar(costs, plan_.manifest.configs[chain.config].level);
  });
}

void Assessor::score_constraints(const std::vector<ChainId>& chains) {
  for (int k = 0; k < plan_.group_of(chains[0].config).shape.constraints; ++k) {
    driver_.score(chains, {.constraint = k}, averages(chains), [&](size_t i, const Scored& scored) {
      const u32 config = chains[i].config;
      const ConstraintManifest& constraint = plan_.manifest.configs[config].constraints[k];
      const std::span<double> record = ledger_.record(config, chains[i].replicate);
      const double value = scored.score.objective;
      std::ranges::copy(constraint.at_most ? std::array{value, scored.below, scored.above}
                                           : std::array{0 - value, scored.above, scored.below},
                        &record[ledger_.constraint_field(config, k, kConstraintValue)]);
      const double rounding = 1e-6 * std::abs(constraint.bound) + 1e-12;
      if (!(scored.least <= constraint.sign() * constraint.bound + rounding)) ++record[kBroken];
    });
  }
}

/// |x - prox(x)| / lambda, where a run of the adaptive method finds the proximal point.
void Assessor::measure_stationarity(const std::vector<ChainId>& chains) {
  const Group& group = plan_.group_of(chains[0].config);
  const Shape shape = proximal_shape(group);
  const ChainList list(plan_, chains, [&](Settings<double>& settings) {
    settings.pull = 1 / group.moreau;
    if (method_facts(group.shape).uses_gradient) settings.mu = 0;
  });
  Tile tile = start_tile(chains, list, shape, averages(chains));
  driver_.advance(tile, list, shape, {});
  std::vector<double> proximal(shape.dimension);
  HostChain host(group, shape);
  for (size_t i = 0; i < chains.size(); ++i) {
    host.load(list.settings(i), tile, i);
    if (host.fault().reason != Fault::none) continue;
    host.answer(proximal);
    const auto x = ledger_.xavg(chains[i].config, chains[i].replicate);
    double squares = 0;
    for (size_t j = 0; j < x.size(); ++j) squares += (x[j] - proximal[j]) * (x[j] - proximal[j]);
    ledger_.record(chains[i].config, chains[i].replicate)[kMoreau] =
        std::sqrt(squares) / group.moreau;
  }
}

void Assessor::score_starts(const std::vector<ChainId>& chains) {
  // Chains with one start and one objective share its score, unless each has a start of its own.
  const auto key = [&](ChainId chain) {
    const ConfigManifest& planned = plan_.manifest.configs[chain.config];
    const Configuration& config = plan_.configs[chain.config];
    const bool own = config.start_spread > 0;
    return std::tuple(config.start.get(), planned.objective, planned.score_samples,
                      planned.score_seed, own ? chain.config + 1 : 0, own ? chain.replicate : 0);
  };
  // A start that breaks a constraint may well have the better objective.
  const Shape& shape = plan_.group_of(chains[0].config).shape;
  if (shape.steps == 0 || shape.constraints > 0) return;
  std::map<decltype(key({})), size_t> places;
  std::vector<ChainId> distinct;
  std::vector<size_t> place_of;
  for (size_t i = 0; i < chains.size(); ++i) {
    const bool is_like_last = i > 0 && chains[i].config == chains[i - 1].config &&
                              plan_.configs[chains[i].config].start_spread == 0;
    place_of.push_back(is_like_last
                           ? place_of.back()
                           : places.try_emplace(key(chains[i]), distinct.size()).first->second);
    if (place_of.back() == distinct.size()) distinct.push_back(chains[i]);
  }
  std::vector<Scored> scores;
  driver_.score(distinct, {.errand = Errand::start}, starting_points(plan_, distinct),
                [&](size_t /*i*/, const Scored& scored) { scores.push_back(scored); });
  for (const ChainId& chain : chains) {
    const Scored& scored = scores[place_of[&chain - chains.data()]];
    const Score<double>& score = scored.score;
    const std::span<double> record = ledger_.record(chain.config, chain.replicate);
    record[kStartObjective] = score.objective;
    record[kStartMargin] =
        scored.above + kNotableDeviations * score.deviation + 1e-6 * std::abs(score.objective);
    if (chain.replicate < kInspectedReplicates) {
      ledger_.findings(chain.config, chain.replicate)[kStartSize] =
          std::max(std::abs(score.mean), score.deviation);
    }
  }
}

void Assessor::keep_warm_starts(const std::vector<ChainId>& chains) {
  std::vector<ChainId> losers;
  for (const ChainId& chain : chains) {
    const std::span<double> record = ledger_.record(chain.config, chain.replicate);
    if (plan_.configs[chain.config].is_warm && std::isfinite(record[kStartObjective]) &&
        !(record[kObjective] <= record[kStartObjective]))
      losers.push_back(chain);
  }
  if (losers.empty()) return;
  const PointOf start = starting_points(plan_, losers);
  for (size_t i = 0; i < losers.size(); ++i) {
    const auto [config, replicate] = losers[i];
    start(i, ledger_.record(config, replicate).last(plan_.manifest.dimension(config)));
  }
  score(losers, false);
}

void Assessor::judge(const std::vector<ChainId>& chains) {
  if (chains.empty()) return;
  score(chains, false);
  keep_warm_starts(chains);
  for (const ChainId& chain : chains) {
    // A start may have no noise of its own, as a classifier has none at 0. Then the answer's
    // counts.
    const std::span<double> record = ledger_.record(chain.config, chain.replicate);
    record[kStartMargin] += std::min(1e-3 * std::abs(record[kStartObjective]), record[kDeviation]);
  }
  score_constraints(chains);
  if (plan_.group_of(chains[0].config).problem->dataset.held_out.size() > 0) score(chains, true);
  audit(plan_, driver_, ledger_, chains);
}

void Assessor::judge_again(const Group& group) {
  std::vector<ChainId> chains;
  for (const u32 config : group.configs) {
    for (u32 replicate = 0; replicate < plan_.manifest.configs[config].replicates; ++replicate) {
      if (!ledger_.ok(config, replicate)) continue;
      chains.push_back({config, replicate});
      ledger_.record(config, replicate)[kRescored] = kNaN;
    }
  }
  driver_.start_over();
  if (!chains.empty()) score_starts(chains);
  judge(chains);
}

std::vector<ChainFault> Assessor::read_out(const Tile& tile) {
  constexpr int kChainsWorthAThread = 1024;
  const Group& group = plan_.group_of(tile.chains[0].config);
  const auto d = static_cast<size_t>(group.shape.dimension);
  const auto count = static_cast<int>(tile.chains.size());
  std::vector<ChainFault> faults(count);
  parallel_for(divide_up(count, kChainsWorthAThread), threads_, [&](int part) {
    HostChain host(group, group.shape);
    const int first = part * kChainsWorthAThread;
    for (int i = first; i < std::min(count, first + kChainsWorthAThread); ++i) {
      const ChainId chain = tile.chains[i];
      host.load(plan_.configs[chain.config].settings, tile, i);
      if ((faults[i] = host.fault()).reason != Fault::none) continue;
      const std::span<double> record = ledger_.record(chain.config, chain.replicate);
      host.last_iterate(record.subspan(kRecordFields, d));
      host.answer(record.last(d));
      record[kBroken] = 0;
      record[kMissing] = host.missing();
      host.report([&](std::string_view name, double value) {
        if (const Field field = field_named(name); field != kRecordFields) record[field] = value;
      });
    }
  });
  return faults;
}

void Assessor::finish(const Tile& tile) { conclude(tile.chains, read_out(tile)); }

void Assessor::finish(const Searches& searches) {
  std::vector<ChainId> chains;
  std::vector<ChainFault> faults;
  for (const SearchChain& chain : searches.chains()) {
    const auto [config, replicate] = chains.emplace_back(chain.id);
    if (faults.emplace_back(chain.fault).reason != Fault::none) continue;
    const search::Vector answer = chain.search->answer();
    const search::Report report = chain.search->report();
    const std::span<double> record = ledger_.record(config, replicate);
    std::ranges::copy(
        report.last.empty() || !chain.problem.region.integers().empty() ? answer : report.last,
        &record[kRecordFields]);
    std::ranges::copy(answer, record.last(answer.size()).begin());
    for (size_t k = 0; k < report.multipliers.size(); ++k)
      record[ledger_.constraint_field(config, k, kMultiplier)] = report.multipliers[k];
    const search::Region& region = chain.problem.region;
    record[kBroken] = !region.integers().empty() && region.violation(answer) > 0 ? 1 : 0;
    if (frames_ != nullptr && replicate == 0) keep_frame(*frames_, config, report.frame);
    record[kSpent] = static_cast<double>(chain.spent);
    if (chain.problem.on_nan != OnNan::stop) record[kMissing] = static_cast<double>(chain.missing);
    if (report.converged) record[kConverged] = *report.converged ? 1 : 0;
    for (const auto& [name, value] : report.findings) {
      if (const Finding finding = finding_named(name);
          finding != kFindings && replicate < kInspectedReplicates)
        ledger_.findings(config, replicate)[finding] = value;
    }
  }
  conclude(chains, faults);
}

void Assessor::conclude(const std::vector<ChainId>& chains, const std::vector<ChainFault>& faults) {
  const Group& group = plan_.group_of(chains[0].config);
  std::vector<ChainId> alive;
  for (size_t i = 0; i < chains.size(); ++i) {
    if (faults[i].reason == Fault::none) alive.push_back(chains[i]);
  }
  driver_.start_over();
  score_traces(chains);
  score_starts(chains);
  judge(alive);
  if (!alive.empty() && group.moreau > 0) measure_stationarity(alive);

  // The status comes last: a chain that has one is never run again.
  for (size_t i = 0; i < chains.size(); ++i) {
    const std::span<double> record = ledger_.record(chains[i].config, chains[i].replicate);
    record[kStatus] = 0;
    ChainFault fault = faults[i];
    if (fault.reason == Fault::none && std::isfinite(record[kObjective])) continue;
    if (fault.reason == Fault::none) fault = {Fault::score, static_cast<double>(group.shape.steps)};
    std::fill(record.begin(), record.end(), kNaN);
    record[kStatus] = static_cast<int>(fault.reason);
    record[kFaultStep] = fault.step;
  }
}

void Assessor::rescore(u32 config) {
  std::vector<ChainId> chains;
  for (u32 replicate = 0; replicate < plan_.manifest.configs[config].replicates; ++replicate) {
    if (ledger_.ok(config, replicate) && std::isnan(ledger_.record(config, replicate)[kRescored]))
      chains.push_back({config, replicate});
  }
  const Group& group = plan_.group_of(config);
  if (group.problem->exact()) return;
  driver_.start_over();
  driver_.score(chains, {.phase = Phase::rescore, .errand = Errand::rescore}, averages(chains),
                [&](size_t i, const Scored& scored) {
                  std::ranges::copy(std::array{scored.score.objective, scored.below, scored.above},
                                    &ledger_.record(config, chains[i].replicate)[kRescored]);
                });
}

}  // namespace freemessage::detail

#include "run/searches.hpp"

#include "plan/search_problem.hpp"
#include "run/chain_list.hpp"
#include "search/lattice.hpp"
#include "support/parallel.hpp"

namespace freemessage::detail {
namespace {

double stored_number(const Tile& tile, size_t chain, std::string_view name) {
  const std::vector<double> numbers = tile.field(name, chain);
  return numbers.empty() ? 0 : numbers[0];
}

/// A count that a chain's lanes kept in two halves, or a search in one piece.
double stored_count(const Tile& tile, size_t chain, const std::string& name) {
  return stored_number(tile, chain, name) + stored_number(tile, chain, name + "_low") +
         stored_number(tile, chain, name + "_high") * (1 << kFaultBits);
}

/// The chains of a tile, with what they have used. Those whose state today's search cannot read
/// start from their answers so far. That includes the `auto` of format 2, which ran in lanes.
std::vector<SearchChain> chains_of(const Plan& plan, const Tile& tile) {
  const Group& group = plan.group_of(tile.chains[0].config);
  const int d = group.shape.dimension;
  const PointOf start = starting_points(plan, tile.chains);
  std::vector<SearchChain> chains;
  for (size_t i = 0; i < tile.chains.size(); ++i) {
    const ChainId id = tile.chains[i];
    SearchChain& chain = chains.emplace_back(SearchChain{
        id, search_problem(plan, id.config, id.replicate, search::Vector(d), group.budget)});
    search::Problem& problem = chain.problem;
    start(i, problem.start);
    if (tile.state.empty()) continue;
    search::Vector answer(d);
    chain.fault = stored_answer(tile, i, answer);
    chain.missing = static_cast<u64>(stored_count(tile, i, "fault.missing"));
    chain.spent = tile.searches.empty()
                      ? tile.step * plan.manifest.configs[id.config].evaluations_per_step
                      : static_cast<u64>(stored_number(tile, i, "search.spent"));
    if (stored_number(tile, i, "search.version") == group.search->version) {
      chain.spent_before = static_cast<u64>(stored_number(tile, i, "search.spent_before"));
      problem.start = tile.field("search.start", i);
    } else if (chain.spent > 0 && search::all_finite(answer)) {
      chain.spent_before = chain.spent;
      problem.region.project(answer);
      problem.start = search::Lattice(problem.region).rounded(answer);
      if (search::Vector axes = tile.field("method.frame", i); std::ssize(axes) == i64{d} * d)
        problem.frame = {d, std::move(axes)};
    }
    problem.budget -= std::min(problem.budget, chain.spent_before);
  }
  return chains;
}

}  // namespace

ChainFault stored_answer(const Tile& tile, size_t chain, std::span<double> answer) {
  const bool has_average = stored_number(tile, chain, "method.total_weight") > 0;  // in format 2
  std::ranges::copy(tile.field(has_average ? "method.average" : "chain.x", chain), answer.begin());
  return {static_cast<Fault>(stored_number(tile, chain, "fault.reason")),
          stored_count(tile, chain, "fault.step")};
}

Searches::Searches(const Plan& plan, const search::SearchKind& kind,
                   std::vector<SearchChain> chains, Phase phase, Errand errand)
    : plan_(plan),
      group_(plan.group_of(chains[0].id.config)),
      kind_(kind),
      chains_(std::move(chains)),
      phase_(phase),
      errand_(errand) {
  for (SearchChain& chain : chains_) {
    const DirectionSource source{group_.shape.seed, phase, chain.id.replicate};
    chain.problem.add_up_directions = [this, source, rank = chain.problem.rank](
                                          u64 first, search::ConstRow weights) {
      return backend_->add_up({&group_, source, rank, first, weights}, threads_);
    };
    chain.search = kind.make(chain.problem);
  }
}

Searches::Searches(const Plan& plan, const Tile& tile)
    : Searches(plan, *plan.group_of(tile.chains[0].config).search, chains_of(plan, tile),
               Phase::solve, Errand::solve) {
  for (size_t i = 0; i < tile.searches.size(); ++i) {
    if (stored_number(tile, i, "search.version") == kind_.version)
      search::Archive::restore(*chains_[i].search, tile.searches[i]);
  }
}

void Searches::store(Tile& tile) const {
  const auto d = static_cast<u64>(group_.shape.dimension);
  tile.layout = {{"chain.x", d},   {"search.start", d},     {"search.version"},
                 {"search.spent"}, {"search.spent_before"}, {"fault.reason"},
                 {"fault.step"},   {"fault.missing"}};
  tile.state.resize(chains_.size() * state_size(tile.layout));
  tile.searches.clear();
  tile.step = group_.shape.steps;
  for (size_t i = 0; i < chains_.size(); ++i) {
    const SearchChain& chain = chains_[i];
    search::Vector numbers = chain.search->answer();
    numbers.insert(numbers.end(), chain.problem.start.begin(), chain.problem.start.end());
    numbers.insert(
        numbers.end(),
        {static_cast<double>(kind_.version), static_cast<double>(chain.spent),
         static_cast<double>(chain.spent_before), static_cast<double>(chain.fault.reason),
         chain.fault.step, static_cast<double>(chain.missing)});
    for (size_t n = 0; n < numbers.size(); ++n) tile.at(n, i) = numbers[n];
    tile.searches.push_back(search::Archive::save(*chain.search));
    if (!chain.is_over) tile.step = std::min(tile.step, chain.spent / evaluations_per_step(group_));
  }
}

bool Searches::are_over() const { return std::ranges::all_of(chains_, &SearchChain::is_over); }

u64 Searches::spent() const {
  u64 total = 0;
  for (const SearchChain& chain : chains_) total += chain.spent;
  return total;
}

void Searches::fail_chain(SearchChain& chain, Fault reason) const {
  const u64 step = chain.spent / evaluations_per_step(group_);
  chain.fault = {reason, static_cast<double>(step)};
}

bool Searches::ready_batch(SearchChain& chain, const Watch& watch) const {
  if (chain.has_batch || chain.is_over) return chain.has_batch;
  if (chain.fault.reason == Fault::none) {
    search::Vector memory = std::move(chain.batch.values);
    chain.batch = {};  // so that two long points are never held at once
    chain.batch = chain.search->ask();
    chain.batch.values = std::move(memory);
    // As for any chain: see escape_factor in plan/setup.cpp.
    const double escape = plan_.configs[chain.id.config].settings.escape,
                 most = group_.single_precision ? std::numeric_limits<float>::max()
                                                : std::numeric_limits<double>::max();
    const auto is_near = [&](double x) { return std::abs(x) * escape <= most; };
    if (!std::ranges::all_of(chain.batch.points.numbers(), is_near))
      fail_chain(chain, Fault::diverged);
  }
  const u64 size = chain.batch.evaluations(), budget = chain.spent_before + chain.problem.budget;
  chain.has_batch = chain.fault.reason == Fault::none && size > 0 && chain.spent + size <= budget;
  chain.is_over = !chain.has_batch;
  if (watch && chain.fault.reason == Fault::none)
    watch(chain, chain.is_over ? ~u64{0} : chain.spent + size);
  return chain.has_batch;
}

Demand Searches::demand_of(SearchChain& chain) const {
  return {chain.id.config, chain.id.replicate, plan_.configs[chain.id.config].parameters.data(),
          &chain.batch, chain.spent};
}

void Searches::take_values(SearchChain& chain) const {
  const search::Batch& batch = chain.batch;
  chain.has_batch = false;
  if (!search::all_finite(batch.values)) {
    const double bottom = -chain.problem.objective.output.sign * kInfinity;
    for (int point = 0; point < batch.size(); ++point) {
      for (const double cost : batch.values_of(point, 0)) {
        if (std::isfinite(cost)) continue;
        ++chain.missing;
        if (chain.fault.reason == Fault::none &&
            (chain.problem.on_nan == OnNan::stop || cost == bottom)) {
          const bool is_answer = batch.pairs.count == 0 &&
                                 std::ranges::equal(batch.points[point], chain.search->answer());
          fail_chain(chain, is_answer ? Fault::cost : Fault::probe);
        }
      }
    }
  }
  chain.spent += batch.evaluations();
  if (chain.fault.reason == Fault::none) chain.search->tell(batch);
}

void Searches::advance(Evaluator& evaluator, double seconds, const Watch& watch) {
  const Stopwatch clock;
  backend_ = &evaluator.backend();
  std::vector<SearchChain*> running;
  for (SearchChain& chain : chains_) {
    if (!chain.is_over) running.push_back(&chain);
  }
  const int count = static_cast<int>(running.size());
  threads_ = group_.problem->cost.external ? 1 : evaluator.threads();
  const int threads = group_.problem->cost.external ? 0 : evaluator.backend().own_threads();
  // With a chain for every thread, each goes at its own pace, and its state stays in the cache.
  if (threads > 0 && count >= threads && seconds > 0) {
    // Those that are behind go first, so that no thread idles while a last chain runs alone.
    std::ranges::stable_sort(running, {}, &SearchChain::spent);
    return parallel_for(count, threads, [&](int n) {
      SearchChain& chain = *running[n];
      for (bool is_first = n < threads; is_first || clock.seconds() < seconds; is_first = false) {
        if (!ready_batch(chain, watch)) return;
        const Demand demand = demand_of(chain);
        evaluator.evaluate({&group_, phase_, {&demand, 1}, true}, errand_);
        take_values(chain);
      }
    });
  }
  const int host_threads = std::min(count, threads_);
  std::vector<Demand> demands;
  do {
    std::erase_if(running, [&](SearchChain* chain) { return !ready_batch(*chain, watch); });
    if (running.empty()) return;
    demands.clear();
    for (SearchChain* chain : running) demands.push_back(demand_of(*chain));
    evaluator.evaluate({&group_, phase_, demands}, errand_);
    parallel_for(static_cast<int>(running.size()), host_threads,
                 [&](int n) { take_values(*running[n]); });
  } while (clock.seconds() < seconds);
}

}  // namespace freemessage::detail

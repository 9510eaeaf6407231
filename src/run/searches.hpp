// The searches of some chains of one group, from their first batch to their answers.
#pragma once

#include "plan/host_chain.hpp"
#include "run/evaluator.hpp"
#include "support/stopwatch.hpp"

namespace freemessage::detail {

/// One chain's search, and what it has used.
struct SearchChain {
  ChainId id;
  search::Problem problem;
  u64 spent = 0, missing = 0;  // evaluations: all, and those that gave no finite cost
  u64 spent_before = 0;        // by a search of another version, which led to this one's start
  ChainFault fault{Fault::none, 0};
  std::unique_ptr<search::Search> search{};
  search::Batch batch{};
  bool has_batch = false, is_over = false;
};

class Searches {
 public:
  /// Called before each of a chain's batches with what it will then have spent, and with all of
  /// its budget when it ends. Different chains may call it at once.
  using Watch = std::function<void(const SearchChain& chain, u64 spent)>;

  static constexpr double kSliceSeconds = 0.25;  // from one chance to stop to the next

  /// The chains need only their ids and problems. `phase` chooses the samples.
  Searches(const Plan& plan, const search::SearchKind& kind, std::vector<SearchChain> chains,
           Phase phase, Errand errand);
  /// The searches of a tile, as it was stored or as it starts.
  Searches(const Plan& plan, const Tile& tile);
  Searches(const Searches&) = delete;
  Searches& operator=(const Searches&) = delete;

  /// Goes on for about so long, but for one batch at least. If an evaluation throws, each search
  /// stands whole before its next batch.
  void advance(Evaluator& evaluator, double seconds, const Watch& watch = {});

  [[nodiscard]] bool are_over() const;
  [[nodiscard]] u64 spent() const;
  [[nodiscard]] const std::vector<SearchChain>& chains() const { return chains_; }
  void store(Tile& tile) const;

 private:
  /// Returns whether there is one.
  bool ready_batch(SearchChain& chain, const Watch& watch) const;
  [[nodiscard]] Demand demand_of(SearchChain& chain) const;
  void take_values(SearchChain& chain) const;
  void fail_chain(SearchChain& chain, Fault reason) const;

  const Plan& plan_;
  const Group& group_;
  const search::SearchKind& kind_;
  std::vector<SearchChain> chains_;
  Phase phase_;
  Errand errand_;
  Backend* backend_ = nullptr;  // these two serve the searches' own work
  int threads_ = 1;
};

/// The chains' answers so far, and their faults, from a stored tile of searches.
ChainFault stored_answer(const Tile& tile, size_t chain, std::span<double> answer);

}  // namespace freemessage::detail

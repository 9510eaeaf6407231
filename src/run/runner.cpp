#include "run/runner.hpp"

#include "plan/host_chain.hpp"
#include "run/assess.hpp"
#include "run/halving.hpp"
#include "run/lookout.hpp"
#include "run/rounding.hpp"
#include "run/unfinished.hpp"
#include "run/unsaved.hpp"
#include "run/winner_trace.hpp"
#include "stats/ranking.hpp"
#include "support/parallel.hpp"
#include "support/stopwatch.hpp"
#include "support/text.hpp"

namespace freemessage::detail {

class Run::Runner {
 public:
  Runner(const Plan& plan, Backend& backend, const Options& options, RunRecord& record,
         const RunDirectory* directory, bool may_wait)
      : plan_(plan),
        manifest_(plan.manifest),
        backend_(backend),
        options_(options),
        record_(record),
        directory_(directory),
        evaluator_(backend, threads_for(options.threads)),
        driver_(plan, evaluator_,
                [this](double evaluations, double seconds) { pause(evaluations, seconds); }),
        assessor_(plan, driver_, record.ledger, threads_for(options.threads),
                  &record.provenance.frames),
        lookout_(plan, options, record.provenance),
        rounds_(plan_rounds(manifest_)),
        earlier_seconds_(record.provenance.seconds),
        step_by_step_(options.on_step || may_wait) {
    if (step_by_step_) driver_.go_step_by_step();
    if (record.manifest.records_calls && directory != nullptr)
      log_.emplace(directory->calls_file(), record);
    if (record.manifest.records_calls || may_wait)
      evaluator_.record_in(record.calls, log_ ? &*log_ : nullptr);
  }

  void run() {
    if (!has_begun_) save();
    try {
      work();
    } catch (const AwaitsAnswers&) {
      throw;
    } catch (const StrayLine& stray) {
      // The chains may have taken that line for an answer, so the last checkpoint stands.
      evaluator_.strike(stray.doubted);
      hand_over();
      throw;
    } catch (const Stopped&) {
      record_.provenance.evaluations -= driver_.evaluations_away();  // lost with a rank
      save();
      close_programs();
      hand_over();
      throw Interrupted("interrupted");
    } catch (...) {
      record_.provenance.evaluations -= driver_.evaluations_away();  // lost with the device
      try {
        save();
      } catch (const Error&) {  // NOLINT(bugprone-empty-catch): the first error is the one to tell
      }
      hand_over();
      throw;
    }
    record_.provenance.complete = true;
    record_.provenance.so_far.clear();
    forget_settled_calls();
    save();
    close_programs();
  }

  const RunRecord& so_far() {
    if (searches_) searches_->store(record_.tile);
    record_.provenance.seconds = earlier_seconds_ + clock_.seconds();
    record_.provenance.backend = backend_.describe();
    return record_;
  }

  void save() {
    const Stopwatch watch;
    so_far();
    if (directory_ != nullptr) directory_->save(record_, threads_for(options_.threads));
    save_seconds_ = watch.seconds();
    since_save_.restart();
  }

 private:
  void note(const std::string& text) const {
    if (options_.on_note) options_.on_note(text);
  }

  void close_programs() const {
    for (const auto& problem : plan_.problems) {
      if (problem->cost.program) problem->cost.program->close();
    }
  }

  void hand_over() {
    if (options_.on_unfinished) options_.on_unfinished(unfinished_result(so_far(), &plan_));
  }

  /// Without a record to keep, calls are remembered only until the chains have taken them in.
  void forget_settled_calls() {
    if (!record_.manifest.records_calls) record_.calls.clear();
  }

  void tell_of_step() {
    if (searches_) return tell_of_search();
    const Tile& tile = record_.tile;
    const u32 config = tile.chains[0].config;
    const Group& group = plan_.group_of(config);
    HostChain host(group, group.shape);
    host.load(plan_.configs[config].settings, tile, 0);
    std::vector<double> x(group.shape.dimension, kNaN);
    if (host.fault().reason == Fault::none) host.answer_so_far(tile.step, x);
    to_users_units(group.problem->variables.converted, x);
    options_.on_step({tile.step, group.shape.steps, x});
  }

  void tell_of_search() {
    const auto& chains = searches_->chains();
    const Group& group = plan_.group_of(chains[0].id.config);
    const u64 spent = std::ranges::max_element(chains, {}, &SearchChain::spent)->spent;
    const u64 reached = std::min(group.shape.steps, spent / evaluations_per_step(group));
    if (told_step_ >= reached) return;
    search::Vector x = chains[0].search->answer();
    if (chains[0].fault.reason != Fault::none) std::ranges::fill(x, kNaN);
    to_users_units(group.problem->variables.converted, x);
    while (told_step_ < reached) options_.on_step({++told_step_, group.shape.steps, x});
  }

  void begin() {
    count_remaining();
    // On the CPU, where a scalar cost's indices are checked too.
    const std::unique_ptr<Backend> cpu = make_cpu_backend(options_);
    Evaluator on_cpu(*cpu);
    Driver rehearsal(plan_, on_cpu, [](double, double) {});
    for (const std::string& warning : check_rounding(plan_, rehearsal)) {
      intern(record_.manifest.notes, warning);
      note(warning);
    }
  }

  void work() {
    if (!std::exchange(has_begun_, true)) begin();
    if (!record_.manifest.common_scoring) adopt_scoring();
    if (!record_.tile.chains.empty()) resume_tile();
    for (; round_ < rounds_.size(); ++round_) {
      const u64 first = round_ == 0 ? 0 : rounds_[round_ - 1], last = rounds_[round_];
      for (const Group& group : plan_.groups) run_group(group, first, last);
      if (last < rounds_.back()) {
        note(fmt::format("halving: dropped {} after {}",
                         counted(drop_losers(manifest_, record_.ledger, last), "configuration"),
                         counted(last, "replicate")));
        count_remaining();
      }
    }
    rescore_winners();
    if (options_.on_progress) {
      const double first = record_.ledger.record(0, 0)[kObjective] * manifest_.configs[0].sign();
      options_.on_progress(
          {1, 0, done_here_ / clock_.seconds(), std::isnan(first) ? lookout_.objective() : first});
    }
    trace_winner(plan_, evaluator_, options_, record_);
  }

  /// The chains that release 1.0 finished are scored again, on the sample that the rest will get.
  void adopt_scoring() {
    for (const Group& group : plan_.groups) assessor_.judge_again(group);
    std::vector<std::string> notes = std::move(record_.manifest.notes);
    record_.manifest = manifest_;
    record_.manifest.notes = std::move(notes);
  }

  /// Shards are ranges of chains in replicate order, so that each keeps whole crews.
  [[nodiscard]] bool is_pending(u32 config, u64 replicate) const {
    if (replicate >= manifest_.configs[config].replicates ||
        !std::isnan(record_.ledger.record(config, replicate)[kStatus]))
      return false;
    const Provenance& provenance = record_.provenance;
    const u64 configs = manifest_.configs.size();
    return provenance.shards == 1 || u128{replicate * configs + config} * provenance.shards /
                                             (u128{rounds_.back()} * configs) ==
                                         static_cast<u64>(provenance.shard);
  }

  void count_remaining() {
    remaining_ = 0;
    for (u32 config = 0; config < manifest_.configs.size(); ++config) {
      const ConfigManifest& own = manifest_.configs[config];
      for (u64 replicate = 0; replicate < own.replicates; ++replicate) {
        if (is_pending(config, replicate))
          remaining_ += static_cast<double>(own.steps * own.evaluations_per_step);
      }
    }
    for (const ChainId& chain : record_.tile.chains)
      remaining_ -= static_cast<double>(record_.tile.step *
                                        manifest_.configs[chain.config].evaluations_per_step);
  }

  /// A whole tile stops at each point of a trace, and a stop costs the CPU about as much as ten
  /// cheap steps. So where stops come often, a small tile takes the traced chains. Returns the
  /// number of its replicates, which is a multiple of `block`, or 0 if there is no such tile.
  [[nodiscard]] u64 replicates_of_traced_tile(const Group& group, u64 block, u64 last) const {
    constexpr u64 kStepsThatHideAStop = 64;
    if (backend_.is_wide() || group.problem->cost.external || step_by_step_ ||
        group.search != nullptr ||
        group.shape.steps >= kStepsThatHideAStop * manifest_.trace.points)
      return 0;
    const u64 keep_threads_busy = backend_.capacity() / 16 / group.configs.size();
    const u64 replicates =
        (std::max(manifest_.trace.replicates, keep_threads_busy) + block - 1) / block * block;
    return 4 * replicates <= last ? replicates : 0;
  }

  /// Larger chains make smaller tiles.
  [[nodiscard]] size_t tile_capacity(const Group& group) const {
    constexpr size_t kBytesPerChain = 2048;
    if (group.search != nullptr) {
      // A search may well keep a few dozen matrices of d by d, and a batch's values.
      const size_t d = group.shape.dimension,
                   bytes = 512 * d * (group.search->is_wide ? 1 : d) + (1 << 16);
      return std::max(backend_.capacity() / 1024, backend_.capacity() * 8 * kBytesPerChain / bytes);
    }
    const size_t fitting =
        backend_.capacity() * kBytesPerChain / (sizeof(double) * state_size(group.shape));
    return std::clamp(fitting, backend_.capacity() / 64, backend_.capacity());
  }

  /// Chains are ordered by block of replicates, then by configuration, so that neighbours share
  /// draws.
  void run_group(const Group& group, u64 first, u64 last) {
    constexpr u64 kBlock = 16;
    const size_t capacity = tile_capacity(group) / kBlock * kBlock;
    std::vector<ChainId> chains;
    const u64 cut = replicates_of_traced_tile(group, kBlock, last);
    for (u64 block = first; block < last; block += kBlock) {
      if (block == cut) start_and_run(std::exchange(chains, {}));
      for (const u32 config : group.configs) {
        if (chains.size() + kBlock > capacity) start_and_run(std::exchange(chains, {}));
        for (u64 replicate = block; replicate < std::min(last, block + kBlock); ++replicate) {
          if (is_pending(config, replicate))
            chains.push_back({config, static_cast<u32>(replicate)});
        }
      }
    }
    start_and_run(chains);
  }

  void start_and_run(const std::vector<ChainId>& chains) {
    if (chains.empty()) return;
    if (plan_.group_of(chains[0].config).search != nullptr) {
      record_.tile = {chains, 0, {}, {}};
      return run_searches();
    }
    record_.tile = start_tile(plan_, chains, std::move(used_state_));
    run_tile();
  }

  /// An earlier release may have stored other fields. Those that it lacked get their first values.
  void resume_tile() {
    Tile& tile = record_.tile;
    if (plan_.group_of(tile.chains[0].config).search != nullptr) return run_searches();
    if (tile.layout != state_layout(plan_.group_of(tile.chains[0].config).shape)) {
      Tile migrated = start_tile(plan_, tile.chains);
      migrated.continue_from(tile);
      tile = std::move(migrated);
    }
    run_tile();
  }

  void run_tile() {
    Tile& tile = record_.tile;
    const ChainList list(plan_, tile.chains);
    const u32 config = tile.chains[0].config;
    const Shape& shape = plan_.group_of(config).shape;
    Driver::Watch watch{
        .at_mark = [this](const Tile& traced, size_t point) { assessor_.trace(traced, point); },
        .wants_checkpoint = [this] { return is_time_to_save(); },
        .save = [this] { save(); },
        .wants_look = [this] { return lookout_.is_due(); },
        .look =
            [this](const Tile& first) {
              lookout_.look_at(first.chains[0], first.field("chain.x", 0),
                               evaluator_.latest_cost());
            }};
    for (u32 i = 0; i < tile.chains.size(); ++i) {
      if (tile.chains[i].replicate < record_.ledger.traced_replicates(tile.chains[i].config))
        watch.traced.push_back(i);
    }
    if (!watch.traced.empty()) watch.marks = manifest_.trace_steps(config);
    driver_.advance(tile, list, shape, watch);
    assessor_.finish(tile);
    used_state_ = std::exchange(tile, {}).state;
    forget_settled_calls();
  }

  void run_searches() {
    if (!searches_) {
      searches_.emplace(plan_, record_.tile);
      told_step_ = record_.tile.step;
      counted_ = searches_->spent();
    }
    const Searches::Watch trace = assessor_.tracer(record_.tile.chains[0].config);
    while (!searches_->are_over()) {
      const Stopwatch watch;
      const auto fresh = [&] {
        return static_cast<double>(searches_->spent() -
                                   std::exchange(counted_, searches_->spent()));
      };
      try {
        searches_->advance(evaluator_, step_by_step_ ? 0 : Searches::kSliceSeconds, trace);
      } catch (...) {
        record_.provenance.evaluations += fresh();
        throw;
      }
      const double seconds = watch.seconds();
      if (const SearchChain& first = searches_->chains()[0]; lookout_.is_due())
        lookout_.look_at(first.id, first.search->answer(), evaluator_.latest_cost());
      pause(fresh(), seconds);
    }
    assessor_.finish(*searches_);
    searches_.reset();
    record_.tile = {};
    forget_settled_calls();
  }

  /// A shard cannot know the winners, and `merge` runs no cost, so a shard rescores every entrant.
  void rescore_winners() {
    for (const std::vector<u32>& rivals : manifest_.by_objective()) {
      if (rivals.size() < 2) continue;
      if (record_.provenance.shards > 1) {
        for (const u32 config : rivals) assessor_.rescore(config);
      } else if (const auto winner = rank(manifest_, record_.ledger, rivals).winner()) {
        assessor_.rescore(*winner);
      }
    }
  }

  void pause(double evaluations, double seconds) {
    Provenance& provenance = record_.provenance;
    provenance.evaluations += evaluations;
    provenance.stepping_seconds += seconds;
    done_here_ += evaluations;
    remaining_ = std::max(0.0, remaining_ - evaluations);
    if (evaluations > 0) forget_settled_calls();
    if (options_.on_step && evaluations > 0) tell_of_step();
    if (*stop_flag(options_) != 0) throw Stopped{};
    if (options_.on_progress && since_progress_.seconds() > 0.1) {
      since_progress_.restart();
      const double rate = done_here_ / clock_.seconds();
      options_.on_progress(
          {provenance.evaluations / std::max(1.0, provenance.evaluations + remaining_),
           rate > 0 ? remaining_ / rate : 0, rate, lookout_.objective()});
    }
    if (driver_.evaluations_away() == 0 && is_time_to_save()) save();
  }

  /// On a slow disk, checkpoints give way rather than take over the run.
  [[nodiscard]] bool is_time_to_save() const {
    return directory_ != nullptr &&
           since_save_.seconds() >
               std::max(options_.checkpoint_seconds,
                        options_.checkpoint_seconds < 1 ? 0 : 10 * save_seconds_);
  }

  const Plan& plan_;
  const Manifest& manifest_;
  Backend& backend_;
  const Options& options_;
  RunRecord& record_;
  const RunDirectory* directory_;
  std::optional<CallLog> log_;
  Evaluator evaluator_;
  Driver driver_;
  Assessor assessor_;
  Lookout lookout_;
  std::vector<u64> rounds_;
  size_t round_ = 0;
  std::optional<Searches> searches_;  // of the record's tile, which lags behind them
  u64 counted_ = 0, told_step_ = 0;   // their evaluations in the provenance; the last on_step
  std::vector<double> used_state_;    // the last tile's memory, which the next one takes over
  Stopwatch clock_, since_save_, since_progress_;
  double earlier_seconds_, save_seconds_ = 0;
  double remaining_ = 0, done_here_ = 0;  // evaluations
  bool step_by_step_, has_begun_ = false;
};

Run::Run(const Plan& plan, Backend& backend, const Options& options, RunRecord& record,
         const RunDirectory* directory, bool may_wait)
    : runner_(std::make_unique<Runner>(plan, backend, options, record, directory, may_wait)) {}
Run::~Run() = default;

void Run::complete() {
  const UnsavedWork unsaved;
  runner_->run();
}

const RunRecord& Run::so_far() { return runner_->so_far(); }
void Run::save() { runner_->save(); }

}  // namespace freemessage::detail

// The costs of points on samples, for any kind of cost. Every call of a function or a program goes
// through here, whatever it is for, and is first looked up in the run's record.
#pragma once

#include "backend/backend.hpp"
#include "run/call_log.hpp"

namespace freemessage::detail {

/// The seed that a function or a program gets for one of a chain's numbered samples.
u64 sample_seed(u64 study_seed, Phase phase, u32 replicate, u64 sample);

class Evaluator {
 public:
  /// It remembers no call.
  explicit Evaluator(Backend& backend, int threads = 1) : backend_(backend), threads_(threads) {}
  /// It adds each call to `calls` as it returns, and to the log if there is one.
  void record_in(CallRecord& calls, CallLog* log) { calls_ = &calls, log_ = log; }

  [[nodiscard]] Backend& backend() const { return backend_; }
  /// That the host may use between two requests.
  [[nodiscard]] int threads() const { return threads_; }

  /// Fills in the batches' values, in one request. Calls are numbered on from each `first_call`.
  void evaluate(const Demands& demands, Errand errand);
  /// Fills `answers` as a BatchCost does.
  void call(const Group& group, const Calls& calls, std::span<double> answers);
  /// The same without copying the points, unless the calls must be recorded or converted. Returns
  /// whether it has called.
  bool call_directly(const Group& group, const Query& query, std::span<double> answers);

  /// The mean of the finite costs in the last `call`.
  [[nodiscard]] double latest_cost() const { return latest_cost_; }

  /// Strikes from the record the latest calls that gave these answers.
  void strike(const std::vector<StrayLine::Answer>& doubted);

 private:
  void note_costs(const Group& group, std::span<const double> answers);
  void call_or_recall(const Group& group, const Calls& calls, std::span<double> answers);
  [[nodiscard]] const Call* recall(const CallId& id, u64 seed, std::span<const double> point) const;

  Backend& backend_;
  int threads_;
  CallRecord* calls_ = nullptr;
  CallLog* log_ = nullptr;
  double latest_cost_ = kNaN;
};

}  // namespace freemessage::detail

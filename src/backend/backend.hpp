// Where chains run. A back end reads one of the host's arrays and writes another, so any of them
// can take over from any other between two requests. A GPU may also hold a tile's state for a
// while.
#pragma once

#include "freemessage/run.hpp"
#include "plan/plan.hpp"
#include "results/call_record.hpp"
#include "support/reducer.hpp"

namespace freemessage::detail {

/// What a request does with each of its "chains", and what it reads and writes of one.
enum class Work : int {
  steps,   // state to state
  score,   // a point to its Score, and the first `kept` costs
  values,  // a point and its first sample's number to [output][sample]
  probes,  // a direction's number and its samples' to [side][output][sample]: see
           // probe_requests.hpp
  items,   // state and an item to the costs of `samples` items from there, in step `first`
  calls,   // a point and the two halves of a seed to the cost, its outputs and the seconds
};

struct Task {
  Shape shape;
  Work work;
  u64 first = 0, last = 0;  // steps
  u32 samples = 0, kept = 0;
  bool exact = false, held_out = false;
  ScoredOutput scored{};
  bool of_constraint = false;  // and not of the objective
  int rank = 0;                // of the probes
  bool has_given_direction = false;

  /// Of a row of the chains' settings.
  [[nodiscard]] int settings_size() const;
  [[nodiscard]] int input_fields() const;
  [[nodiscard]] int output_fields() const;
};

/// Fills in the costs of a step's points, as [chain][evaluation], for a function or a program.
using StepCaller = std::function<void(u64 step, std::span<const double> points,
                                      std::span<const u64> seeds, std::span<double> costs)>;

struct Request {
  const Group* group;
  Task task;
  Chains chains;
  size_t settings_size;  // of chains.settings, in doubles
  const StepCaller* caller = nullptr;
  double* item_costs = nullptr;  // of its one step, if they are known: [chain][item][evaluation]

  [[nodiscard]] const Rows& rows() const {
    return task.held_out ? group->problem->dataset.held_out : group->problem->dataset.training;
  }
};

/// One search's batch, with room for its values.
struct Demand {
  u32 config, replicate;
  const double* parameters;  // of the cost
  search::Batch* batch;
  u64 first_call = 0;  // how many the chain has made
};

struct Demands {
  const Group* group;
  Phase phase;  // another gives other samples
  std::span<const Demand> each;
  bool stays_on_thread = false;  // see Backend::own_threads
};

/// The sum of weights[n] times a chain's direction `first` + n, with the terms added in order.
struct DirectionSum {
  const Group* group;
  DirectionSource source;
  int rank;
  u64 first;
  search::ConstRow weights;
};

/// Calls of a function or a program.
struct Calls {
  std::vector<CallId> ids;
  std::vector<std::uint64_t> seeds;
  std::vector<double> points;

  void add(const CallId& id, u64 seed, std::span<const double> point) {
    ids.push_back(id);
    seeds.push_back(seed);
    points.insert(points.end(), point.begin(), point.end());
  }
  [[nodiscard]] Query query(const Group& group) const {
    return {points, seeds, group.shape.dimension, group.outputs};
  }
};

/// Chains whose state stays on a device between slices. If a member throws, that state is lost.
class Resident {
 public:
  Resident() = default;
  Resident(const Resident&) = delete;
  Resident& operator=(const Resident&) = delete;
  virtual ~Resident() = default;

  /// Queues steps [first, last), and returns at once.
  virtual void start(u64 first, u64 last) = 0;
  virtual void wait() = 0;
  // These give the state after the steps that were queued before them, as [field][chain].
  virtual void fetch(double* state) = 0;
  virtual std::vector<double> fetch_some(std::span<const u32> chains) = 0;  // in rising order
  /// A fetch in two halves, which runs beside any steps that are queued between them.
  virtual void begin_fetch() = 0;
  virtual void end_fetch(double* state) = 0;
  /// Whether it would pay to fetch the chains and have them held anew, in other shares.
  [[nodiscard]] virtual bool is_lopsided() const { return false; }
};

/// The chosen chains of an array [field][chain].
std::vector<double> columns_of(const double* values, size_t chains, size_t fields,
                               std::span<const u32> chosen);

class Backend : public Reducer {
 public:
  /// For summary.json. "description" is a line for people.
  [[nodiscard]] virtual Json describe() const = 0;
  /// How many chains it takes to keep this back end busy.
  [[nodiscard]] virtual size_t capacity() const = 0;
  /// Throws Stopped if the run is asked to stop, and leaves the input as it was.
  virtual void execute(const Request& request) = 0;
  /// Fills in the values of a compiled cost.
  virtual void evaluate(const Demands& demands);
  /// Several threads may ask at once.
  virtual std::vector<float> add_up(const DirectionSum& sum, int threads);
  /// Calls a function or a program, as its BatchCost.
  virtual void call(const Group& group, const Query& query, std::span<double> answers);
  /// How many threads may each call `evaluate` at once, with demands that stay on their thread.
  /// With 0, it should get all the demands that there are.
  [[nodiscard]] virtual int own_threads() const { return 0; }
  /// Whether a few chains take as long as many, so that a request should have all that it can.
  [[nodiscard]] virtual bool is_wide() const { return false; }
  /// Takes the chains of a request for steps, or returns null if `execute` must serve.
  virtual std::unique_ptr<Resident> hold(const Request& /*request*/) { return nullptr; }
};

/// A copy of some of a request's chains, to run elsewhere.
struct Share {
  size_t first = 0;
  std::vector<u32> config, replicate;
  std::vector<double> input, output;

  Share() = default;
  Share(const Request& whole, size_t from, size_t to);
  /// Shares in proportion to the weights.
  static std::vector<Share> cut(const Request& whole, std::span<const double> weights);

  /// `whole`, restricted to this share.
  Request request(const Request& whole);
  void give_back(const Request& whole) const;
};

const int* stop_flag(const Options& options);

std::unique_ptr<Backend> make_cpu_backend(const Options& options);

/// Runs each request on all the parts at once.
std::unique_ptr<Backend> make_split_backend(std::vector<std::unique_ptr<Backend>> parts);

/// This process's place among MPI ranks, which take their machine's GPUs in turn.
struct Seat {
  int ranks = 1, local_rank = 0;
};

/// The back end that the options ask for. `notes` gets what `auto` chose, and why.
std::unique_ptr<Backend> make_backend(const Plan& plan, const Options& options,
                                      std::vector<std::string>& notes, Seat seat = {});

}  // namespace freemessage::detail
